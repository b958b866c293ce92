"""psycopg 2 writes every value into the SQL as a literal."""

import io

import psycopg2
import psycopg2.errors
import psycopg2.extras

from sample import ADA, DESCRIBE, MIGRATION, people, show, step

psycopg2.extras.register_uuid()
connection = psycopg2.connect("")
cursor = connection.cursor()


def query(sql, values=None):
    cursor.execute(sql, values)
    columns = [(c.name, c.type_code, c.internal_size, c.precision, c.scale) for c in cursor.description]
    show(cursor.statusmessage, columns, cursor.fetchall())


def migrate():
    cursor.execute(MIGRATION)
    query(DESCRIBE)


def work():
    marks = ", ".join(f"%({name})s" for name in ADA)
    query(f"INSERT INTO people ({', '.join(ADA)}) VALUES ({marks}) RETURNING *",
          {**ADA, "profile": psycopg2.extras.Json(ADA["profile"])})
    connection.commit()
    try:
        cursor.execute("INSERT INTO people (name, email) VALUES ('Twin', %s)", [ADA["email"]])
    except psycopg2.errors.UniqueViolation as error:
        show("duplicate", error.pgcode, error.diag.constraint_name, error.diag.table_name)
        connection.rollback()

    insert = "INSERT INTO people (name, email, ssn) VALUES "
    cursor.executemany(insert + "(%s, %s, %s)", people(0, 10))
    psycopg2.extras.execute_batch(cursor, insert + "(%s, %s, %s)", people(10, 200))
    psycopg2.extras.execute_values(cursor, insert + "%s", people(200, 1200), page_size=500)
    psycopg2.extras.execute_values(
        cursor, "UPDATE people SET notes = v.notes FROM (VALUES %s) AS v (ssn, notes) WHERE people.ssn = v.ssn",
        [("901-00-0001", "hush-a"), ("901-00-0002", None)])
    cursor.copy_from(io.StringIO("900-11-0001\t10\n901-00-0001\t20\n"), "loans", columns=("ssn", "amount"))

    query("SELECT id, notes FROM people WHERE ssn IN %s ORDER BY id", [("901-00-0001", "901-00-0700")])
    query("SELECT id FROM people WHERE ssn = ANY(%s) ORDER BY id", [["901-00-0002", "999-99-9999"]])
    query("SELECT id FROM people WHERE ssn = ANY(%s)", [[]])
    query("SELECT id FROM people WHERE born = %(born)s AND tax_no = %(tax_no)s AND token = %(token)s", ADA)
    for ssn in (None, ADA["ssn"]):
        query("SELECT count(*) FROM people WHERE (%(ssn)s IS NULL OR ssn = %(ssn)s)", {"ssn": ssn})
    with connection.cursor("scan") as scan:
        scan.itersize = 1
        scan.execute("SELECT email, amount FROM people JOIN loans USING (ssn) ORDER BY amount")
        show("named cursor", list(scan))
    out = io.StringIO()
    cursor.copy_expert("COPY loans TO STDOUT WITH CSV HEADER", out)
    show("copy", out.getvalue())
    query("DELETE FROM people WHERE email = %s RETURNING ssn", [ADA["email"]])


step(migrate=migrate, work=work)()
connection.commit()
