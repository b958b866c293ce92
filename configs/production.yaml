# A shop with a key service, TLS, three kinds of reader and every endpoint on.
# docs/column-map.md describes each key.
listen: 0.0.0.0:6432
database: postgres://pgseal:${PGSEAL_DB_PASSWORD}@db.example:5432/shop?sslmode=verify-full
passthrough_databases: [postgres]

tls:
  cert: /etc/pgseal/server.crt
  key: /etc/pgseal/server.key
  client_ca: /etc/pgseal/clients.crt
  require: true

limits:
  message_bytes: 64MiB
  connections: 500

keys:
  provider: aws-kms
  key_id: ${PGSEAL_KMS_KEY_ARN}
  region: eu-north-1
  history_ttl: 5m
  rotate_after: 365d

columns:
  customers.ssn:    {search: true, normalize: digits, mask: "***-**-####"}
  customers.email:  {search: true, normalize: lowercase, mask: "#***@{domain}"}
  customers.card:   {normalize: digits, mask: "######******####", rotate_after: 90d}
  customers.born:   {type: date}
  customers.income: {type: "numeric(12,2)"}
  applicants.ssn:   {same_as: customers.ssn}
  documents.scan:   {type: bytea, envelope: record}

roles:
  app:
    reveal: ["*"]
    write: ["*"]
    client_cert: app.example
  support:
    mask: ["*"]
    search: [customers.email]
    write: [customers.email]
    search_rate: 200/h
  compliance:
    reveal: [customers.ssn, documents.scan]
    require_purpose: true
    purpose_ttl: 10m
    from: [192.0.2.0/24]
    reveal_rate: 1000/d

guard:
  patterns: [loyalty id]
  strict: [customers]
  plain: [customers.id, customers.name, customers.created_at]

audit:
  file: /var/log/pgseal/audit.jsonl
  table: true

console:
  listen: 127.0.0.1:6433
  token: ${PGSEAL_CONSOLE_TOKEN}

telemetry:
  listen: 127.0.0.1:9432
