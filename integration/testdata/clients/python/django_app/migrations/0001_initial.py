from django.db import migrations, models


def key():
    return "id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")


class Migration(migrations.Migration):
    initial = True
    operations = [
        migrations.CreateModel("Person", options={"db_table": "people"}, fields=[
            key(),
            ("name", models.TextField()),
            ("email", models.EmailField(max_length=254, null=True, unique=True)),
            ("ssn", models.CharField(max_length=11, null=True, unique=True)),
            ("notes", models.TextField(null=True)),
            ("born", models.DateField(null=True)),
            ("salary", models.DecimalField(max_digits=12, decimal_places=2, null=True)),
            ("tax_no", models.BigIntegerField(null=True)),
        ]),
        migrations.CreateModel("Loan", options={"db_table": "loans"}, fields=[
            key(),
            ("person", models.ForeignKey("django_app.Person", models.CASCADE)),
            ("ssn", models.CharField(max_length=11)),
            ("amount", models.IntegerField()),
        ]),
    ]
