-- same: ANY of an array parameter
SELECT id FROM customers WHERE ssn = ANY({{'{900-11-0001,900-55-0005,NULL}'}})
-- same: ANY of an array constructor
SELECT id FROM customers WHERE email = ANY(ARRAY[{{'ada@canary.example'}}, {{'cy@canary.example'}}])
-- same: casts on either side
SELECT ssn::text FROM customers WHERE ssn::text = {{'900-11-0001'}}::varchar
-- same: IS DISTINCT FROM
SELECT id FROM customers WHERE ssn IS DISTINCT FROM {{'900-22-0002'}}
-- same: row comparison
SELECT id FROM customers WHERE (city, ssn) IN (({{'Oslo'}}, {{'900-22-0002'}}), ('Split', {{'900-11-0001'}}))
-- same: lower() on a lowercase index
SELECT id FROM customers WHERE lower(email) = lower({{'ADA@canary.example'}})
-- same: optional filter
SELECT id FROM customers WHERE ({{'900-11-0001'}}::text IS NULL OR ssn = {{'900-11-0001'}})
-- same: CASE and COALESCE
SELECT id, CASE WHEN ssn = {{'900-22-0002'}} THEN card ELSE NULL END, COALESCE(ssn, {{'900-00-0000'}}) FROM customers
-- same: join on a sealed column
SELECT c.id, a.id, a.ssn FROM customers c JOIN applicants a ON a.ssn = c.ssn
-- same: join USING a sealed column
SELECT ssn, name, status FROM customers LEFT JOIN applicants USING (ssn)
-- same: IN subquery
SELECT id FROM customers WHERE ssn IN (SELECT ssn FROM applicants)
-- same: correlated EXISTS
SELECT id FROM applicants a WHERE NOT EXISTS (SELECT 1 FROM customers WHERE ssn = a.ssn)
-- same: renamed through a subquery
SELECT b FROM (SELECT id, ssn FROM customers) AS t (a, b) WHERE b = {{'900-11-0001'}}
-- same: CTE
WITH t AS (SELECT * FROM customers) SELECT email FROM t WHERE ssn = {{'900-11-0001'}}
-- same: a CTE that hides the table
WITH customers AS (SELECT 'open'::text AS ssn) SELECT ssn FROM customers WHERE ssn = {{'open'}}
-- same: a temporary table that hides the table
CREATE TEMP TABLE applicants (id int, status text)
INSERT INTO applicants VALUES (1, {{'open'}})
SELECT * FROM applicants
-- same: UNION ALL
SELECT ssn FROM customers UNION ALL SELECT ssn FROM applicants
-- same: UNION
SELECT ssn FROM customers UNION SELECT ssn FROM applicants
-- same: DISTINCT
SELECT DISTINCT ssn FROM customers
-- same: DISTINCT over whole rows that include the key
SELECT DISTINCT c.* FROM customers c JOIN orders o ON o.customer_id = c.id ORDER BY c.name
-- same: GROUP BY
SELECT ssn, count(*) FROM customers GROUP BY ssn HAVING count(*) > 1
-- same: GROUP BY the key and every column
SELECT c.id, c.ssn, c.card, sum(o.total) FROM customers c JOIN orders o ON o.customer_id = c.id GROUP BY c.id, c.ssn, c.card
-- same: count
SELECT count(ssn), count(DISTINCT ssn), count(card) FROM customers
-- same: window partition
SELECT id, row_number() OVER (PARTITION BY ssn ORDER BY id), lag(card) OVER (ORDER BY id) FROM customers ORDER BY id
-- same: array_agg
SELECT array_agg(ssn ORDER BY id) FROM customers
-- same: upsert
INSERT INTO customers (id, name, email, ssn) VALUES (9, 'Ada', {{'ada@canary.example'}}, {{'900-99-0009'}}) ON CONFLICT (email) DO UPDATE SET ssn = EXCLUDED.ssn, notes = {{'hush-new'}} RETURNING *
-- same: upsert on a named constraint
INSERT INTO customers (id, name, email) VALUES (9, 'Ada', {{'ada@canary.example'}}) ON CONFLICT ON CONSTRAINT customers_email_key DO NOTHING
-- same: insert from a select
INSERT INTO applicants SELECT id + 10, ssn, 'copied' FROM customers RETURNING *
-- same: insert from VALUES in a subquery
INSERT INTO applicants (id, ssn) SELECT a::int, b::text FROM (VALUES (5, {{'900-88-0008'}}), (6, {{'900-99-0009'}})) AS v (a, b) RETURNING *
-- same: insert from unnest
INSERT INTO applicants (id, ssn) SELECT * FROM unnest({{'{5,6}'}}::int[], {{'{900-88-0008,NULL}'}}::text[]) RETURNING *
-- same: bulk update with CASE
UPDATE customers SET ssn = (CASE WHEN id = 1 THEN {{'900-88-0008'}} WHEN id = 2 THEN {{'900-99-0009'}} ELSE NULL END)::text WHERE id IN (1, 2) RETURNING id, ssn
-- same: patch update with COALESCE
UPDATE customers SET ssn = COALESCE({{NULL}}, ssn), card = COALESCE({{'4000001000000077'}}, card) WHERE id = 1 RETURNING *
-- same: update of a column list
UPDATE customers SET (city, ssn) = ({{'Bergen'}}, {{'900-88-0008'}}) WHERE id = 1 RETURNING *
-- same: writing CTE
WITH gone AS (DELETE FROM applicants WHERE ssn = {{'900-77-0007'}} RETURNING *) INSERT INTO customers (id, name, ssn) SELECT 9, status, ssn FROM gone RETURNING ssn
-- same: MERGE
--+ since 15
MERGE INTO applicants a USING customers c ON a.ssn = c.ssn AND c.id <> 3 WHEN MATCHED THEN UPDATE SET status = 'known' WHEN NOT MATCHED THEN INSERT VALUES (c.id + 10, c.ssn, 'merged')
SELECT * FROM applicants
-- same: view
CREATE VIEW oslo AS SELECT id, ssn AS code, card FROM customers WHERE city = 'Oslo'
SELECT * FROM oslo WHERE code = {{'900-11-0001'}}
UPDATE oslo SET card = {{'4000001000000088'}} WHERE id = 2 RETURNING *
-- same: function that returns rows
CREATE FUNCTION in_city(text) RETURNS SETOF customers LANGUAGE sql AS 'SELECT * FROM customers WHERE city = $1'
SELECT * FROM in_city({{'Oslo'}}) WHERE ssn = {{'900-11-0001'}}
-- same: cursor
DECLARE c CURSOR FOR SELECT id, ssn FROM customers WHERE ssn <> '900-11-0001' ORDER BY id
FETCH 2 FROM c
FETCH ALL FROM c
-- same: PREPARE and EXECUTE
PREPARE find (text) AS SELECT id, email FROM customers WHERE ssn = $1
EXECUTE find('900-22-0002')
-- same: COPY in, text
COPY customers (id, name, ssn, notes) FROM STDIN
6	Fi	900-66-0006	hush-tab\there\\
7	Gus	\N	
\.
SELECT * FROM customers WHERE id > 5
-- same: COPY in, CSV
COPY applicants FROM STDIN WITH (FORMAT csv, HEADER, DELIMITER ';')
id;ssn;status
5;"900-88-0008";"a;""b""
c"
6;;new
\.
SELECT * FROM applicants WHERE ssn = {{'900-88-0008'}} OR id = 6
-- same: COPY out
COPY customers TO STDOUT
COPY (SELECT notes, ssn FROM customers WHERE ssn <> '900-11-0001') TO STDOUT WITH (FORMAT csv, HEADER)
-- same or refused: join of columns under different keys
SELECT c.id FROM customers c JOIN profiles p ON p.handle = c.notes
-- same or refused: max
SELECT max(email) FROM customers
-- same or refused: ordering by position through a subquery
SELECT * FROM (SELECT email AS e, id FROM customers) t ORDER BY 1
-- same or refused: value stored from a DO block
DO $$BEGIN UPDATE customers SET ssn = '900-88-0008' WHERE id = 1;END$$
SELECT ssn FROM customers WHERE id = 1
