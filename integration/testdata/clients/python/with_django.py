"""A Django project with the stock apps and one of its own."""

import os

import django
from django.conf import settings
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction
from django.db.models import Count, Exists, OuterRef, Q, Subquery, Sum

from sample import ADA, people, show, step

settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}},
    INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "django.contrib.sessions", "django_app"],
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    SECRET_KEY="test-only",
    USE_TZ=True,
)
django.setup()

from django_app.models import Loan, Person  # noqa: E402 (models need the settings)


def migrate():
    call_command("migrate")
    call_command("makemigrations", check=True, dry_run=True)
    call_command("inspectdb", "people", "loans")


def write():
    ada = Person.objects.create(**ADA)
    ada.refresh_from_db()
    show("create", [getattr(ada, name) for name in ADA])
    ada.notes = "hush-saved"
    ada.validate_unique()
    ada.save()
    bo, created = Person.objects.get_or_create(email="bo@canary.example", defaults={"name": "Bo"})
    show("get_or_create", bo.pk, created)
    bo, created = Person.objects.update_or_create(email="bo@canary.example", defaults={"ssn": "900-22-0002"})
    show("update_or_create", bo.pk, created)
    try:
        with transaction.atomic():
            Person.objects.create(name="Twin", email=ADA["email"])
    except IntegrityError as error:
        show("duplicate", error.__cause__.pgcode, error.__cause__.diag.constraint_name)

    made = Person.objects.bulk_create([Person(name=n, email=e, ssn=s) for n, e, s in people(0, 300)])
    for person in made[:50]:
        person.notes, person.born, person.salary = f"hush-{person.pk}", ADA["born"], ADA["salary"]
    Person.objects.bulk_update(made[:60], ["notes", "born", "salary"])
    loans = [Loan(person=ada, ssn=ada.ssn, amount=amount) for amount in (10, 20, 20)]
    Loan.objects.bulk_create(loans, ignore_conflicts=True)


def read():
    everyone = Person.objects.order_by("pk")
    for name, found in {
        "exact": everyone.filter(ssn=ADA["ssn"]).values(),
        "iexact": everyone.filter(email__iexact="ADA@canary.example").values("pk"),
        "in": everyone.filter(ssn__in=["901-00-0001", "901-00-0055"]).values("notes", "born", "salary"),
        "exclude": everyone.exclude(ssn="901-00-0001").filter(Q(notes__isnull=True) | Q(token=ADA["token"])).values("pk")[:3],
        "distinct": everyone.filter(loan__amount__gt=0).distinct().values(),
        "annotate": everyone.annotate(owed=Sum("loan__amount")).filter(owed__gt=0).values("email", "owed"),
        "group": Loan.objects.values("ssn").annotate(n=Count("pk")),
        "exists": everyone.filter(Exists(Loan.objects.filter(ssn=OuterRef("ssn")))).values("name"),
        "in subquery": everyone.filter(ssn__in=Loan.objects.values("ssn")).values("name"),
        "subquery": Loan.objects.order_by("pk").annotate(to=Subquery(everyone.filter(ssn=OuterRef("ssn")).values("email")[:1])).values("to"),
        "iterator": everyone.values_list("email")[:5].iterator(chunk_size=2),
    }.items():
        show(name, list(found))
    show("select_related", Loan.objects.select_related("person").get(ssn=ADA["ssn"], amount=10).person.email)
    show("count", everyone.filter(born=ADA["born"]).count(), everyone.aggregate(n=Count("ssn", distinct=True)))
    show("count distinct", everyone.filter(loan__amount__gt=0).distinct().count())
    show("update", everyone.filter(ssn="900-22-0002").update(tax_no=876543210982))
    show("delete", everyone.filter(ssn=ADA["ssn"]).delete())


def work():
    write()
    read()


step(migrate=migrate, work=work)()
connection.close()
