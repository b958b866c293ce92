from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("django_app", "0001_initial")]
    operations = [
        migrations.AddField("person", "photo", models.BinaryField(null=True)),
        migrations.AddField("person", "profile", models.JSONField(null=True)),
        migrations.AddField("person", "token", models.UUIDField(null=True)),
        migrations.AddField("person", "seen", models.DateTimeField(null=True)),
        # Django adds the column with a default, and then drops the default.
        migrations.AddField("person", "vip", models.BooleanField(default=False)),
        migrations.AlterField("person", "email", models.EmailField(max_length=254, unique=True)),
        migrations.AlterField("person", "tax_no", models.BigIntegerField(null=True, unique=True)),
        # Django finds the constraint to drop by introspection.
        migrations.AlterField("person", "ssn", models.CharField(max_length=11, null=True, db_index=True)),
        migrations.AddConstraint("loan", models.UniqueConstraint(fields=["ssn", "amount"], name="one_loan")),
    ]
