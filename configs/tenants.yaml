# A schema for each tenant. An entry that starts with * covers its table in
# every schema, those made later included, under one set of keys.
database: postgres://pgseal:${PGSEAL_DB_PASSWORD}@127.0.0.1:5432/clinics

keys: {provider: file, file: pgseal.key}

columns:
  "*.patients.national_id":  {search: true, normalize: digits, mask: "*******####"}
  "*.patients.history":      {type: jsonb}
  "*.referrals.national_id": {same_as: "*.patients.national_id"}
  billing.payees.iban:       {type: varchar(34), search: true}

roles:
  app:       {reveal: ["*"], write: ["*"]}
  reception: {mask: ["*.patients.*"], search: ["*.patients.national_id"]}
  accounts:  {reveal: [billing.payees.iban]}
