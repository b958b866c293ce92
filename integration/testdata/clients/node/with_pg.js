// node-postgres sends untyped text parameters, and buffers in binary.
import { readFileSync } from "node:fs";
import pg from "pg";
import Cursor from "pg-cursor";
import { ada, people, show } from "./sample.js";

const client = new pg.Client();

async function query(sql, values) {
  const result = await client.query(sql, values);
  const fields = result.fields.map((f) => [f.name, f.dataTypeID, f.dataTypeModifier]);
  show(result.command, result.rowCount, fields, result.rows);
}

async function migrate() {
  await client.query(readFileSync("migration.sql", "utf8"));
  await query("SELECT * FROM people LIMIT 0");
}

async function work() {
  const marks = Object.keys(ada).map((_, i) => `$${i + 1}`);
  await query(`INSERT INTO people (${Object.keys(ada)}) VALUES (${marks}) RETURNING *`, Object.values(ada));
  await query("UPDATE people SET born = $1, notes = $2 WHERE ssn = $3 RETURNING born, notes", [new Date(1932, 11, 31), null, ada.ssn]);
  await client.query("INSERT INTO people (name, email) VALUES ('Twin', $1)", [ada.email])
    .catch((error) => show("duplicate", error.code, error.constraint, error.table));

  await query(
    "INSERT INTO people (name, email, ssn) SELECT * FROM unnest($1::text[], $2::text[], $3::text[])",
    ["name", "email", "ssn"].map((column) => people.map((person) => person[column])),
  );
  await query("INSERT INTO loans (ssn, amount) VALUES ($1, $2), ($3, $4)", [ada.ssn, 10, people[7].ssn, 20]);

  for (const { ssn } of people.slice(0, 7)) {
    await query({ name: "by ssn", text: "SELECT email FROM people WHERE ssn = $1" }, [ssn]);
  }
  await query("SELECT id FROM people WHERE email = ANY($1) ORDER BY id", [[ada.email, people[99].email]]);
  const cursor = client.query(new Cursor("SELECT email, amount FROM people JOIN loans USING (ssn) WHERE ssn <> $1 ORDER BY amount", ["999-99-9999"]));
  show("cursor", await cursor.read(1), await cursor.read(5));
  await cursor.close();
  await query("DELETE FROM people WHERE token = $1 RETURNING ssn", [ada.token]);
}

await client.connect();
await { migrate, work }[process.argv[2]]();
await client.end();
