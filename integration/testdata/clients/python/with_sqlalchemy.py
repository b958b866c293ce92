"""SQLAlchemy's ORM, with Alembic to compare the database with the models."""

import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql

from sample import ADA, people, show, step

engine = sa.create_engine("postgresql+psycopg2://", future=True)
Base = orm.declarative_base()


class Person(Base):
    __tablename__ = "people"
    id = sa.Column(sa.Integer, primary_key=True)
    name = sa.Column(sa.Text, nullable=False)
    email = sa.Column(sa.String(254), nullable=False, unique=True)
    ssn = sa.Column(sa.String(11), index=True)
    notes = sa.Column(sa.Text)
    born = sa.Column(sa.Date)
    salary = sa.Column(sa.Numeric(12, 2))
    tax_no = sa.Column(sa.BigInteger, index=True, unique=True)
    photo = sa.Column(sa.LargeBinary)
    profile = sa.Column(postgresql.JSONB)
    token = sa.Column(postgresql.UUID(as_uuid=True))
    seen = sa.Column(sa.DateTime(timezone=True))
    vip = sa.Column(sa.Boolean)
    loans = orm.relationship("Loan", cascade="all, delete-orphan", order_by="Loan.id")


class Loan(Base):
    __tablename__ = "loans"
    __table_args__ = (sa.UniqueConstraint("ssn", "amount", name="one_loan"),)
    id = sa.Column(sa.Integer, primary_key=True)
    person_id = sa.Column(sa.ForeignKey("people.id"))
    ssn = sa.Column(sa.String(11), nullable=False)
    amount = sa.Column(sa.Integer)


def first_revision(connection, op):
    Person.__table__.create(connection)
    op.create_table("loans", sa.Column("id", sa.Integer, primary_key=True),
                    sa.Column("person_id", sa.Integer, sa.ForeignKey("people.id")), sa.Column("amount", sa.Integer))
    op.add_column("loans", sa.Column("ssn", sa.String(11)))
    op.alter_column("loans", "ssn", type_=sa.String(11), nullable=False)
    op.create_unique_constraint("mistake", "loans", ["ssn"])
    op.drop_constraint("mistake", "loans", type_="unique")
    op.create_unique_constraint("one_loan", "loans", ["ssn", "amount"])


def migrate():
    with engine.begin() as connection:
        context = MigrationContext.configure(connection, opts={"compare_type": True})
        if not sa.inspect(connection).has_table("people"):
            first_revision(connection, Operations(context))
        Base.metadata.create_all(connection)
        show("pending", compare_metadata(context, Base.metadata))
        inspector = sa.inspect(connection)
        for table in ("people", "loans"):
            show("columns", inspector.get_columns(table))
            show("indexes", inspector.get_indexes(table))
            show("unique", inspector.get_unique_constraints(table))


def write(session):
    ada = Person(**ADA, loans=[Loan(ssn=ADA["ssn"], amount=amount) for amount in (10, 20)])
    session.add(ada)
    session.commit()
    show("reloaded", [getattr(ada, name) for name in ADA])
    ada.notes = "hush-saved"
    try:
        with session.begin_nested():
            session.add(Person(name="Twin", email=ADA["email"]))
    except sa.exc.IntegrityError as error:
        show("duplicate", error.orig.pgcode, error.orig.diag.constraint_name)

    session.add_all(Person(name=n, email=e, ssn=s) for n, e, s in people(0, 100))
    session.flush()
    session.execute(sa.insert(Person), [{"name": n, "email": e, "ssn": s} for n, e, s in people(100, 1200)])
    session.bulk_update_mappings(Person, [{"id": i, "notes": f"hush-{i}"} for i in range(3, 10)])
    upsert = postgresql.insert(Person).values(name="Ada", email=ADA["email"], notes="hush-upsert")
    upsert = upsert.on_conflict_do_update(index_elements=[Person.email], set_={"notes": upsert.excluded.notes})
    show("upsert", session.execute(upsert.returning(Person.id, Person.notes)).all())
    session.commit()


def read(session):
    emails = sa.select(Person.email).order_by(Person.id)
    for name, query in {
        "equal": emails.filter_by(ssn=ADA["ssn"], born=ADA["born"], token=ADA["token"]),
        "lower": emails.where(sa.func.lower(Person.email) == sa.func.lower("ADA@canary.example")),
        "in": emails.where(Person.ssn.in_(["901-00-0001", "901-00-0900"])),
        "empty in": emails.where(Person.ssn.in_([])),
        "tuple in": emails.where(sa.tuple_(Person.name, Person.ssn).in_([("Ada", ADA["ssn"])])),
        "any": emails.where(Person.loans.any(Loan.ssn == ADA["ssn"])),
        "join": emails.join(Loan, Loan.ssn == Person.ssn),
        "group": sa.select(Loan.ssn, sa.func.sum(Loan.amount)).group_by(Loan.ssn),
        "stream": emails.limit(3).execution_options(stream_results=True),
    }.items():
        show(name, session.execute(query).all())
    show("count", session.query(Person).filter(Person.ssn != ADA["ssn"]).count())
    ada = session.query(Person).options(orm.joinedload(Person.loans)).filter_by(email=ADA["email"]).first()
    show("joinedload", ada.notes, [loan.ssn for loan in ada.loans])
    session.delete(ada)
    show("delete", session.query(Person).filter_by(ssn="901-00-0002").delete())
    session.commit()


def work():
    with orm.Session(engine, future=True) as session:
        write(session)
        read(session)


step(migrate=migrate, work=work)()
