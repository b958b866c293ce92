-- same: a sealed primary key
CREATE TABLE payees (iban text PRIMARY KEY, memo text)
INSERT INTO payees VALUES ({{'hush-NO93'}}, {{'hush-rent'}})
INSERT INTO payees VALUES ({{'hush-NO93'}}, {{'hush-food'}}) ON CONFLICT ON CONSTRAINT payees_pkey DO UPDATE SET memo = excluded.memo RETURNING *
INSERT INTO payees VALUES (NULL, NULL)
-- same: a constraint that existing rows break
ALTER TABLE customers ADD UNIQUE (ssn)
-- same: a renamed constraint still holds
ALTER TABLE customers RENAME CONSTRAINT customers_email_key TO one_email
INSERT INTO customers (id, name, email) VALUES (9, 'Zed', {{'ada@canary.example'}})
-- same: DDL rolled back to a savepoint
SAVEPOINT before
ALTER TABLE customers DROP CONSTRAINT customers_email_key
ROLLBACK TO before
INSERT INTO customers (id, name, email) VALUES (9, 'Zed', {{'ada@canary.example'}})
-- same: LIKE copies a unique constraint
CREATE TABLE archive (LIKE customers INCLUDING ALL)
INSERT INTO archive SELECT * FROM customers
INSERT INTO archive SELECT id + 10, name, email FROM customers ON CONFLICT ON CONSTRAINT archive_email_key DO NOTHING RETURNING id
-- same: a copy with a sealed filter
CREATE TABLE chosen AS SELECT id, email FROM customers WHERE ssn = {{'900-22-0002'}}
SELECT * FROM chosen WHERE email = {{'bo@canary.example'}}
-- same: partitions
CREATE TABLE payees (id int, iban text, UNIQUE (id, iban)) PARTITION BY LIST (id)
CREATE TABLE payees_rest PARTITION OF payees DEFAULT
INSERT INTO payees VALUES (1, {{'hush-NO93'}})
SELECT * FROM payees_rest WHERE iban = {{'hush-NO93'}}
INSERT INTO payees VALUES (1, {{'hush-NO93'}})
-- same: SQL functions that take and return sealed values
CREATE FUNCTION by_ssn(wanted text) RETURNS TABLE (id int, email text) LANGUAGE sql AS 'SELECT id, email FROM customers WHERE ssn = wanted'
CREATE FUNCTION card_of(who int) RETURNS text RETURN (SELECT card FROM customers WHERE id = who)
SELECT *, card_of(id) FROM by_ssn({{'900-22-0002'}}) ORDER BY id
DROP FUNCTION by_ssn(text)
-- same: a trigger that copies whole rows
CREATE TABLE history (op text, LIKE customers)
CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO history SELECT TG_OP, OLD.*; RETURN NEW; END$$
CREATE TRIGGER keep BEFORE UPDATE ON customers FOR EACH ROW WHEN (OLD.ssn IS DISTINCT FROM NEW.ssn) EXECUTE FUNCTION keep()
UPDATE customers SET ssn = {{'900-22-0002'}} WHERE id < 3
SELECT * FROM history
-- same: a comment on a constraint
COMMENT ON CONSTRAINT customers_email_key ON customers IS 'one each'
SELECT obj_description(oid, 'pg_constraint'), pg_get_constraintdef(oid) FROM pg_constraint WHERE conname = 'customers_email_key'
-- same: catalog queries with parameters
SELECT a.attname, a.atttypid, pg_get_indexdef(i.indexrelid) FROM pg_index i JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = ANY (i.indkey)
  WHERE i.indrelid = to_regclass({{'customers'}}) ORDER BY a.attnum
-- denied: a plaintext column with a sensitive name
ALTER TABLE orders ADD COLUMN "cardNumber" text
-- denied: DML in the pgseal schema
--+ invalid
DELETE FROM pgseal.keys
-- unsupported: a default for a sealed column
CREATE TABLE payees (iban text DEFAULT 'hush-NO93')
-- unsupported: an INSERT by position in a DO block
DO $$BEGIN INSERT INTO applicants VALUES (9, '900-00-0000'); END$$
