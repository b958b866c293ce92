// TypeORM synchronizes: it drops and makes again whatever differs from its models.
import { DataSource, EntitySchema, In, IsNull, Not } from "typeorm";
import { ada, people, show } from "./sample.js";

const id = { type: "int", primary: true, generated: true };
const optional = (type, more) => ({ type, nullable: true, ...more });

const Person = new EntitySchema({
  name: "Person",
  tableName: "people",
  columns: {
    id,
    name: { type: "text" },
    email: { type: "varchar", length: 254, unique: true },
    ssn: optional("varchar", { length: 11 }),
    notes: optional("text"),
    born: optional("date"),
    salary: optional("numeric", { precision: 12, scale: 2 }),
    tax_no: optional("bigint"),
    photo: optional("bytea"),
    profile: optional("jsonb"),
    token: optional("uuid"),
    seen: optional("timestamptz"),
    vip: optional("boolean"),
  },
  indices: [{ columns: ["ssn"] }, { columns: ["tax_no"], unique: true }],
  relations: { loans: { type: "one-to-many", target: "Loan", inverseSide: "person", cascade: true } },
});

const Loan = new EntitySchema({
  name: "Loan",
  tableName: "loans",
  columns: { id, ssn: { type: "varchar", length: 11 }, amount: { type: "int" } },
  uniques: [{ columns: ["ssn", "amount"] }],
  relations: { person: { type: "many-to-one", target: "Person", onDelete: "CASCADE" } },
});

const source = new DataSource({ type: "postgres", url: process.env.DATABASE_URL, entities: [Person, Loan], installExtensions: false });

async function migrate() {
  await source.synchronize();
  const pending = await source.driver.createSchemaBuilder().log();
  show("pending", pending.upQueries.map((q) => q.query));
}

async function work() {
  const repository = source.getRepository(Person);
  const saved = await repository.save({ ...ada, loans: [10, 20].map((amount) => ({ ssn: ada.ssn, amount })) });
  await repository.save({ id: saved.id, notes: "hush-saved" });
  await repository.insert({ name: "Twin", email: ada.email })
    .catch((error) => show("duplicate", error.driverError.code, error.driverError.constraint));
  show("insert", (await repository.insert(people)).identifiers.length);
  await repository.upsert([{ name: "Ada", email: ada.email, notes: "hush-upsert" }], { conflictPaths: ["email"] });

  const order = { id: "ASC" };
  show("findOne", await repository.findOne({ where: { ssn: ada.ssn }, relations: { loans: true }, order: { loans: order } }));
  show("In", await repository.find({ select: { id: true, email: true }, where: { ssn: In([people[1].ssn, people[400].ssn]) }, order }));
  show("Not", await repository.countBy({ ssn: Not(ada.ssn), notes: IsNull() }));
  show("page", await repository.findAndCount({ where: [{ born: ada.born }, { token: ada.token }], order, take: 2 }));
  show("join", await repository.createQueryBuilder("p").innerJoin("Loan", "l", "l.ssn = p.ssn")
    .select("p.email").addSelect("sum(l.amount)").groupBy("p.email").getRawMany());
  show("update", (await repository.update({ email: people[2].email }, { tax_no: "876543210982" })).affected);
  show("delete", (await repository.delete({ ssn: ada.ssn })).affected);
}

await source.initialize();
await { migrate, work }[process.argv[2]]();
await source.destroy();
