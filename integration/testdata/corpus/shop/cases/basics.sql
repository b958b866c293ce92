-- same: star
SELECT * FROM customers
-- same: listed columns and aliases
SELECT c.ssn AS tax, c.name, c.email FROM customers AS c
-- same: equality
SELECT id, ssn FROM customers WHERE ssn = {{'900-22-0002'}}
-- same: equality, value on the left
SELECT id FROM customers WHERE {{'ada@canary.example'}} = email
-- same: no match
SELECT id FROM customers WHERE ssn = {{'999-99-9999'}}
-- same: inequality leaves out NULL
SELECT id FROM customers WHERE ssn <> {{'900-22-0002'}}
-- same: comparison with NULL
SELECT id FROM customers WHERE ssn = {{NULL}}
-- same: IS NULL and IS NOT NULL
SELECT id, ssn IS NULL, card IS NOT NULL FROM customers WHERE notes IS NOT NULL OR email IS NULL
-- same: IN list
SELECT id FROM customers WHERE ssn IN ({{'900-11-0001'}}, {{'900-55-0005'}})
-- same: NOT IN with a NULL
SELECT id FROM customers WHERE ssn NOT IN ({{'900-11-0001'}}, NULL)
-- same: mixed with plain predicates
SELECT id FROM customers WHERE city = {{'Oslo'}} AND (ssn = {{'900-22-0002'}} OR NOT email = {{'bo@canary.example'}})
-- same: quoted and qualified names
SELECT "customers"."email" FROM "public"."customers" WHERE public.customers."ssn" = {{'900-11-0001'}} LIMIT 1
-- same: upper-case names and comments
/* app:web */ SELECT SSN FROM CUSTOMERS /* ssn = 1 */ WHERE SSN /* x */ = {{'900-11-0001'}} -- done
-- same: join on plain keys
SELECT c.*, o.total FROM customers c JOIN orders o ON o.customer_id = c.id WHERE c.email = {{'ada@canary.example'}}
-- same: insert with a column list
INSERT INTO customers (ssn, id, name, card) VALUES ({{'900-66-0006'}}, 6, {{'Fi'}}, {{'4000001000000066'}})
SELECT * FROM customers WHERE ssn = {{'900-66-0006'}}
-- same: insert without a column list
INSERT INTO customers VALUES (6, 'Fi', {{'fi@canary.example'}}, {{'900-66-0006'}})
SELECT * FROM customers WHERE id = 6
-- same: insert of several rows with NULL, DEFAULT and the empty string
INSERT INTO customers (id, name, ssn, notes) VALUES (6, 'Fi', {{NULL}}, {{''}}), (7, 'Gus', {{'900-77-0007'}}, DEFAULT) RETURNING *
-- same: awkward characters
UPDATE customers SET notes = {{'hush-a''b"c\d,(e) 日本語 🙂'}} WHERE id = 1 RETURNING notes
-- same: escape, dollar and Unicode literals
INSERT INTO customers (id, name, notes) VALUES (6, 'é', E'hush-\t\'x\\'), (7, 'b', $q$hush-'; $1$q$), (8, 'c', U&'hush-\00e5') RETURNING notes
-- same: update by a sealed value
UPDATE customers SET card = {{'4000001000000099'}}, city = {{'Bergen'}} WHERE ssn = {{'900-22-0002'}} RETURNING id, card
-- same: one parameter both stored and searched
UPDATE customers SET ssn = {{'900-22-0002'}} WHERE ssn = {{'900-22-0002'}} RETURNING id, ssn
-- same: update to NULL
UPDATE customers SET ssn = {{NULL}} WHERE id = 1
SELECT id FROM customers WHERE ssn IS NULL
-- same: delete
DELETE FROM customers WHERE email = {{'ed@canary.example'}} RETURNING *
-- same: unique violation
INSERT INTO customers (id, name, email) VALUES (6, 'Fi', {{'ada@canary.example'}})
SELECT 1
-- same: several statements in one message
INSERT INTO applicants VALUES (5, '900-88-0008', 'new'); SELECT ssn FROM applicants WHERE id = 5; SELECT 1
-- same: error, then savepoint
--+ invalid
SAVEPOINT s
SELECT ssn FROM customers WHERE nope = 1
ROLLBACK TO s
SELECT ssn FROM customers WHERE id = 1
-- same: unrelated statements
SELECT count(*), sum(total), {{'x'}}::text FROM orders
SHOW standard_conforming_strings
-- same or refused: ordering
SELECT id FROM customers ORDER BY email DESC
-- same or refused: range
SELECT id FROM customers WHERE ssn > {{'900-20-0000'}}
-- same or refused: LIKE
SELECT id FROM customers WHERE email LIKE {{'%a@canary.example'}}
-- same or refused: function of a sealed value
SELECT id, length(ssn) FROM customers
-- same or refused: concatenation
SELECT name || ':' || ssn FROM customers
-- same or refused: equality without a blind index
SELECT id FROM customers WHERE card = {{'4000001000000011'}}
-- same or refused: computed value stored
UPDATE customers SET notes = upper({{'hush-x'}}) WHERE id = 1 RETURNING notes
-- same or refused: sealed value into a plain column
UPDATE customers SET city = ssn WHERE id = 1 RETURNING city
-- same or refused: whole row as JSON
SELECT row_to_json(c) FROM customers c
