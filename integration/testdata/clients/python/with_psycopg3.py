"""psycopg 3 binds on the server, with the smallest type that holds each value."""

import psycopg
from psycopg.types.json import Jsonb

from sample import ADA, DESCRIBE, MIGRATION, people, show, step

connection = psycopg.connect("")


def query(sql, values=None, **options):
    cursor = connection.execute(sql, values, **options)
    rows = cursor.fetchall()
    columns = [(c.name, c.type_code, c.display_size, c.precision, c.scale) for c in cursor.description]
    show(cursor.statusmessage, columns, rows)


def migrate():
    connection.execute(MIGRATION)
    query(DESCRIBE)


def work():
    for style, email in (("s", ADA["email"]), ("t", "text@canary.example"), ("b", "binary@canary.example")):
        marks = ", ".join(f"%({name}){style}" for name in ADA)
        query(f"INSERT INTO people ({', '.join(ADA)}) VALUES ({marks}) RETURNING *",
              {**ADA, "email": email, "profile": Jsonb(ADA["profile"])}, binary=style == "b")
    query("UPDATE people SET tax_no = %s, salary = %s WHERE id = 2 RETURNING tax_no, salary", [7, 1.005])
    try:
        with connection.transaction():
            connection.execute("INSERT INTO people (name, email) VALUES ('Twin', %s)", [ADA["email"]])
    except psycopg.errors.UniqueViolation as error:
        show("duplicate", error.sqlstate, error.diag.constraint_name)

    cursor = connection.cursor()
    cursor.executemany("INSERT INTO people (name, email, ssn) VALUES (%s, %s, %s)", people(0, 200))
    for options, rows in (("", people(200, 700)), ("(FORMAT binary)", people(700, 1200))):
        with cursor.copy(f"COPY people (name, email, ssn) FROM STDIN {options}") as copy:
            for row in rows:
                copy.write_row(row)
    with connection.pipeline():
        connection.execute("INSERT INTO loans (ssn, amount) VALUES (%s, 10)", [ADA["ssn"]])
        query("SELECT name, amount FROM people JOIN loans USING (ssn) ORDER BY people.id")

    for _, _, ssn in people(696, 704):  # the sixth run is prepared
        query("SELECT email FROM people WHERE ssn = %s", [ssn])
    query("SELECT id FROM people WHERE ssn = ANY(%s) ORDER BY id", [["901-00-0002", "901-00-0900"]])
    query("SELECT id FROM people WHERE tax_no = ANY(%s) ORDER BY id", [[7, 8]])
    query("SELECT id FROM people WHERE born = %(born)s AND token = %(token)s ORDER BY id", ADA)
    with connection.cursor("scan", binary=True) as scan:
        scan.execute("SELECT email, seen FROM people WHERE ssn = %s ORDER BY id", [ADA["ssn"]])
        show("named cursor", scan.fetchmany(2), scan.fetchall())
    show("stream", list(cursor.stream("SELECT ssn FROM people WHERE id < 6 ORDER BY id")))
    with cursor.copy("COPY (SELECT email, born FROM people WHERE id = 1) TO STDOUT (FORMAT binary)") as copy:
        copy.set_types(["varchar", "date"])
        show("copy", list(copy.rows()))
    query("DELETE FROM people WHERE email = %s RETURNING ssn", [ADA["email"]])


step(migrate=migrate, work=work)()
connection.commit()
