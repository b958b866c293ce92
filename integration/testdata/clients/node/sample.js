export const ada = {
  name: "Ada",
  email: "ada@canary.example",
  ssn: "900-11-0001",
  notes: "hush-it's \"två\" 🙂",
  born: "1931-02-03",
  salary: 76543210.5,
  tax_no: "876543210981",
  photo: Buffer.from("hush-\0"),
  profile: { k: "hush-json" },
  token: "5ec2e7ed-0000-4000-8000-000000000001",
  seen: new Date("1935-06-07T08:09:10.123Z"),
  vip: true,
};

export const people = Array.from({ length: 500 }, (_, i) => ({
  name: "Bulk",
  email: `bulk${i}@canary.example`,
  ssn: `901-00-${String(i).padStart(4, "0")}`,
}));

export function show(what, ...values) {
  console.log(what, JSON.stringify(values));
}
