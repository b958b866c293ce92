"""asyncpg is all binary, trusts the server's parameter types, and sends Flush without Sync."""

import asyncio
import json

import asyncpg

from sample import ADA, DESCRIBE, MIGRATION, people, show, step


async def query(connection, sql, *values):
    statement = await connection.prepare(sql)
    rows = await statement.fetch(*values)
    show(statement.get_statusmsg(), [t.name for t in statement.get_parameters()],
         [(a.name, a.type.name) for a in statement.get_attributes()], [tuple(row) for row in rows])


async def migrate(connection):
    await connection.execute(MIGRATION)
    await query(connection, DESCRIBE)


async def work(connection):
    marks = ", ".join(f"${i + 1}" for i in range(len(ADA)))
    await query(connection, f"INSERT INTO people ({', '.join(ADA)}) VALUES ({marks}) RETURNING *",
                *{**ADA, "profile": json.dumps(ADA["profile"])}.values())
    try:
        await connection.execute("INSERT INTO people (name, email) VALUES ('Twin', $1)", ADA["email"])
    except asyncpg.UniqueViolationError as error:
        show("duplicate", error.sqlstate, error.constraint_name)

    await connection.executemany("INSERT INTO people (name, email, ssn) VALUES ($1, $2, $3)", people(0, 1000))
    show(await connection.copy_records_to_table("people", records=people(1000, 2000), columns=["name", "email", "ssn"]))
    await query(connection, "INSERT INTO loans (ssn, amount) SELECT * FROM unnest($1::text[], $2::int[]) RETURNING *",
                [ADA["ssn"], "901-00-1500"], [10, 20])

    await query(connection, "UPDATE people SET notes = $2 WHERE ssn = $1 RETURNING notes", "901-00-0001", "hush-new")
    await query(connection, "SELECT id FROM people WHERE ssn = ANY($1) ORDER BY id", ["901-00-0002", "901-00-1900"])
    await query(connection, "SELECT id FROM people WHERE born = $1 AND token = $2", ADA["born"], ADA["token"])
    show("fetchval", await connection.fetchval("SELECT email FROM people WHERE ssn IS NOT NULL ORDER BY id"))
    async with connection.transaction():
        joined = connection.cursor("SELECT email, amount FROM people JOIN loans USING (ssn) ORDER BY amount", prefetch=1)
        async for email, amount in joined:
            show("cursor", amount, await connection.fetchval("SELECT ssn FROM people WHERE email = $1", email))
    await query(connection, "DELETE FROM people WHERE email = $1 RETURNING ssn", ADA["email"])


async def main():
    async with asyncpg.create_pool(min_size=1, max_size=1) as pool, pool.acquire() as connection:
        await step(migrate=migrate, work=work)(connection)


asyncio.run(main())
