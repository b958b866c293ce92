-- same: a batch with a sentinel, as SQLAlchemy sends it
INSERT INTO profiles (id, born, salary, handle) SELECT p0::INTEGER, p1::DATE, p2::NUMERIC(12, 2), p3::VARCHAR FROM (VALUES (4, {{'1934-05-06'}}::DATE, {{'76543210.755'}}::NUMERIC, {{'hush-di'}}::VARCHAR, 0), (5, {{NULL}}::DATE, 76543210.1, NULL, 1)) AS imp_sen(p0, p1, p2, p3, sen_counter) ORDER BY sen_counter RETURNING *
-- same: a batch of arrays, as Django sends it
INSERT INTO "profiles" ("id", "born", "handle", "extra", "scan") SELECT * FROM UNNEST(({{'{4,5}'}})::integer[], ({{'{1934-05-06,NULL}'}})::date[], ({{'{hush-di}'}})::varchar(12)[], ({{'{"\"hush-x\"",null}'}})::jsonb[], ({{'{hush-a,hush-b}'}})::bytea[]) RETURNING *
-- same: unnest in the select list
INSERT INTO applicants (id, ssn) SELECT unnest(ARRAY[5, 6]), unnest(ARRAY[{{'900-88-0008'}}, {{'900-99-0009'}}]) RETURNING *
-- same: ROWS FROM
INSERT INTO applicants (ssn, id) SELECT * FROM ROWS FROM (unnest({{'{900-88-0008}'}}::text[]), generate_series(5, 6)) RETURNING *
-- same: subscripts of a parameter
INSERT INTO applicants (id, ssn) SELECT 4 + i, ({{'{900-88-0008,900-99-0009}'}}::text[])[i] FROM generate_series(1, 3) i RETURNING *
-- same: insert unless it exists
INSERT INTO applicants (id, ssn) SELECT 5, {{'900-88-0008'}} WHERE NOT EXISTS (SELECT 1 FROM applicants WHERE ssn = {{'900-88-0008'}}) RETURNING *
-- same: untyped constants in a select list
INSERT INTO profiles (id, born, tax_no, extra) SELECT 4, {{'1934-05-06'}}, {{'876543210984'}}, {{'{"a": "hush-x"}'}} RETURNING *
-- same: a UNION of constants
INSERT INTO applicants (id, ssn) SELECT 5, {{'900-88-0008'}} UNION SELECT 5, {{'900-88-0008'}} UNION ALL SELECT 6, NULL RETURNING *
-- same: constants through two WITH queries
WITH a (n, s) AS (VALUES (5, {{'900-88-0008'}}), (6, {{'900-11-0001'}})), b AS (SELECT * FROM a WHERE s NOT IN (SELECT ssn FROM customers WHERE ssn IS NOT NULL)) INSERT INTO applicants (id, ssn) TABLE b RETURNING *
-- same: a subquery as a value
INSERT INTO applicants VALUES (5, (SELECT ssn FROM customers WHERE email = {{'ada@canary.example'}}), DEFAULT), (6, CASE WHEN true THEN {{'900-88-0008'}} END, 'x') RETURNING *
-- same: a bulk update with casts, as Django sends it
UPDATE "profiles" SET "salary" = (CASE WHEN ("profiles"."id" = 1) THEN 76543210.555 WHEN ("profiles"."id" = 2) THEN {{'76543210.1'}} ELSE NULL END)::numeric(12, 2), "handle" = CAST(CASE WHEN "profiles"."id" = 1 THEN {{'hush-cut-to-twelve'}} ELSE "handle" END AS varchar(12)) WHERE "profiles"."id" IN (1, 2) RETURNING *
-- same: a patch is rounded and checked
UPDATE profiles SET salary = COALESCE({{'76543210.555'}}, salary) RETURNING salary
UPDATE profiles SET handle = COALESCE({{'hush-0123456789'}}, handle)
-- same: an update from VALUES
UPDATE customers c SET ssn = v.new FROM (VALUES ({{'900-11-0001'}}, {{'900-88-0008'}}), ({{'900-55-0005'}}, NULL)) v (old, new) WHERE c.ssn = v.old RETURNING c.id, c.ssn
-- same: an update from a table
UPDATE applicants a SET ssn = c.ssn FROM customers c WHERE c.id = a.id RETURNING *
-- same: an update of a list from a subquery
UPDATE applicants a SET (status, ssn) = (SELECT name, ssn FROM customers c WHERE c.id = a.id AND email <> {{'bo@canary.example'}}) RETURNING *
-- same: an update of a ROW
UPDATE customers SET (card, notes) = ROW(DEFAULT, {{'hush-x'}}), email = NULLIF({{'zed@canary.example'}}, '') WHERE id = 1 RETURNING *
-- same: an empty string becomes NULL
UPDATE applicants SET ssn = NULLIF({{''}}, '') WHERE id = 1 RETURNING *
-- same: the value is folded
UPDATE customers SET email = lower({{'ZED@canary.example'}}) WHERE id = 1 RETURNING email
-- same: numbers into text
UPDATE customers SET card = 4000001000000099, notes = true WHERE id = 1 RETURNING card, notes
-- same: one parameter of two inferred types
UPDATE profiles SET handle = {{'hush-ada'}} WHERE handle = {{'hush-ada'}} RETURNING id
-- same: a delete that joins
DELETE FROM applicants a USING customers c WHERE a.ssn = c.ssn AND c.email = {{'ada@canary.example'}} RETURNING a.*, c.card
-- same: removing duplicates
DELETE FROM customers WHERE id NOT IN (SELECT DISTINCT ON (ssn) id FROM customers ORDER BY ssn, id) RETURNING id
-- same: an upsert that compares
INSERT INTO customers AS c (id, name, email, ssn) VALUES (8, 'x', {{'ada@canary.example'}}, {{'900-11-0001'}}), (9, 'y', {{'bo@canary.example'}}, {{NULL}}) ON CONFLICT (email) DO UPDATE SET (name, ssn) = (excluded.name, COALESCE(excluded.ssn, c.ssn)) WHERE c.ssn IS DISTINCT FROM excluded.ssn RETURNING *, xmax = 0
-- same: an upsert on a partial index
CREATE UNIQUE INDEX ON applicants (status, ssn) WHERE ssn IS NOT NULL
INSERT INTO applicants VALUES (9, {{'900-11-0001'}}, 'new') ON CONFLICT (ssn, status) WHERE ssn IS NOT NULL DO UPDATE SET id = excluded.id RETURNING *
-- same: MERGE from one row, as Hibernate sends it
--+ since 15
MERGE INTO profiles AS t USING (SELECT CAST({{'4'}} AS integer) id, CAST({{'hush-bo'}} AS varchar(12)) handle, CAST({{'76543210.555'}} AS numeric(12,2)) salary) AS s ON (t.handle = s.handle) WHEN NOT MATCHED THEN INSERT (id, handle, salary) VALUES (s.id, s.handle, s.salary) WHEN MATCHED THEN UPDATE SET salary = s.salary
SELECT * FROM profiles
-- same: MERGE with conditions
--+ since 15
MERGE INTO applicants USING (VALUES (7, {{'900-88-0008'}}), (8, {{'900-11-0001'}}), (9, {{'900-77-0007'}})) v (id, ssn) ON applicants.ssn = v.ssn WHEN MATCHED AND v.ssn = {{'900-11-0001'}} THEN DELETE WHEN MATCHED THEN UPDATE SET ssn = {{'900-66-0006'}} WHEN NOT MATCHED THEN INSERT VALUES (id, ssn)
TABLE applicants
-- same: an update through a cursor
DECLARE c CURSOR FOR SELECT id FROM applicants WHERE ssn = '900-77-0007' FOR UPDATE
FETCH c
UPDATE applicants SET ssn = {{'900-88-0008'}} WHERE CURRENT OF c RETURNING *
-- same: a prepared write
PREPARE put (int, text, numeric) AS UPDATE profiles SET handle = $2, salary = $3 WHERE id = $1 OR handle = $2 RETURNING *
EXECUTE put(1, 'hush-bo', -76543210.555)
EXECUTE put(2 + 1, NULL, '76543210.1')
DEALLOCATE put
-- same: a prepared list
PREPARE some_of AS SELECT id, ssn FROM customers WHERE $1::text[] IS NULL OR ssn = ANY($1)
EXECUTE some_of(ARRAY['900-11-0001', NULL])
EXECUTE some_of('{900-55-0005}')
EXECUTE some_of(NULL)
DEALLOCATE some_of
-- same: EXECUTE without PREPARE
EXECUTE never_prepared('900-11-0001')
-- same: COPY of a write
COPY (DELETE FROM applicants WHERE ssn <> '900-11-0001' RETURNING ssn, id) TO STDOUT WITH CSV HEADER FORCE QUOTE ssn NULL 'none'
-- same: COPY of arrays
COPY (SELECT array_agg(notes ORDER BY id) FROM customers) TO STDOUT
-- same: too many values
--+ invalid
INSERT INTO applicants (id) VALUES (5, {{'900-88-0008'}})
-- same: too few values
--+ invalid
INSERT INTO applicants (id, status, ssn) VALUES (5, {{'900-88-0008'}})
-- same: a qualified column in SET
--+ invalid
UPDATE customers c SET c.ssn = {{'900-88-0008'}}
-- same: text into a date
--+ invalid
INSERT INTO profiles (id, born) SELECT 4, b FROM (VALUES ({{'1934-05-06'}}), (NULL)) v (b)
-- unsupported: a value that is also stored in the clear
INSERT INTO applicants SELECT 5, s, s FROM (VALUES ({{'900-88-0008'}})) v (s)
-- unsupported: values inside JSON
INSERT INTO applicants SELECT * FROM json_populate_record(NULL::applicants, {{'{"id": 5, "ssn": "900-88-0008"}'}})
-- unsupported: a copy between keys
UPDATE customers SET notes = card
-- same: a star in VALUES
CREATE FUNCTION again(a applicants) RETURNS void LANGUAGE sql AS 'INSERT INTO applicants VALUES (a.id + 10, a.ssn)'
SELECT again(a) FROM applicants a WHERE id = 1
SELECT v.* FROM applicants a, LATERAL (VALUES (a.*), (0, {{'900-88-0008'}}, 'x')) v
-- same: an array of sealed values is copied in and out
CREATE TABLE lists AS SELECT array_agg(ssn ORDER BY id) AS numbers FROM customers
COPY lists FROM STDIN
{900-11-0001,NULL}
\.
COPY lists TO STDOUT
COPY lists TO STDOUT (FORMAT binary)
-- unsupported: the case of a value beyond ASCII is changed
UPDATE customers SET notes = upper({{'hush-å'}})
