# The least that is useful: one searchable column and one role that may use it.
# The root key is read from PGSEAL_ROOT_KEY; make one with `openssl rand -hex 32`.
database: postgres://pgseal:${PGSEAL_DB_PASSWORD}@127.0.0.1:5432/shop

columns:
  customers.ssn: {search: true, normalize: digits, mask: "***-**-####"}

roles:
  app: {reveal: ["*"], write: ["*"]}
