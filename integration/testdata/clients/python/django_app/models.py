from django.db import models


class Person(models.Model):
    name = models.TextField()
    email = models.EmailField(unique=True)
    ssn = models.CharField(max_length=11, null=True, db_index=True)
    notes = models.TextField(null=True)
    born = models.DateField(null=True)
    salary = models.DecimalField(max_digits=12, decimal_places=2, null=True)
    tax_no = models.BigIntegerField(null=True, unique=True)
    photo = models.BinaryField(null=True)
    profile = models.JSONField(null=True)
    token = models.UUIDField(null=True)
    seen = models.DateTimeField(null=True)
    vip = models.BooleanField(default=False)

    class Meta:
        db_table = "people"


class Loan(models.Model):
    person = models.ForeignKey(Person, models.CASCADE)
    ssn = models.CharField(max_length=11)
    amount = models.IntegerField()

    class Meta:
        db_table = "loans"
        constraints = [models.UniqueConstraint(fields=["ssn", "amount"], name="one_loan")]
