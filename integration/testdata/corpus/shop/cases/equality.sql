-- same: ALL of an array
SELECT id, ssn <> ALL({{'{900-11-0001,900-55-0005}'}}), ssn = ALL({{'{}'}}), ssn = ANY({{NULL}}) FROM customers
-- same: ANY of a cast constructor
SELECT id FROM profiles WHERE born = ANY(ARRAY[{{'1931-02-03'}}, {{NULL}}]::date[]) OR handle = ANY(ARRAY[]::varchar[])
-- same: ANY of a two-dimensional array
SELECT id FROM customers WHERE ssn = ANY({{'{{900-11-0001},{900-55-0005}}'}}::text[])
-- same: ANY of gathered values
SELECT id, ssn = ANY(ARRAY(SELECT ssn FROM applicants)), ssn <> ALL((SELECT array_agg(ssn) FROM applicants WHERE id > 9)::text[]) FROM customers
-- same: ANY of an aggregate
SELECT city FROM customers GROUP BY city HAVING {{'900-11-0001'}} = ANY(array_agg(ssn))
-- same: a value in a list of columns
SELECT c.id, p.id FROM customers c, profiles p WHERE {{'hush-bo'}} IN (c.email, p.handle) AND {{'900-11-0001'}} NOT IN (c.ssn, c.email)
-- same: one parameter under two keys
SELECT id FROM customers WHERE email = {{'ada@canary.example'}} OR ssn = {{'ada@canary.example'}}
-- same: a list of columns and values
SELECT c.id, a.id FROM customers c, applicants a WHERE c.ssn IN (a.ssn, {{'900-55-0005'}}, NULL)
-- same: NOT IN a subquery with a NULL
SELECT id, ssn NOT IN (SELECT ssn FROM applicants), ssn <> ALL (SELECT ssn FROM applicants WHERE ssn IS NOT NULL) FROM customers
-- same: a value in a subquery
SELECT {{'900-77-0007'}} IN (SELECT ssn FROM applicants), (2, {{'900-22-0002'}}) IN (SELECT id, ssn FROM customers)
-- same: a subquery of constants
SELECT id FROM customers WHERE ssn IN (SELECT unnest({{'{900-11-0001}'}}::text[])) OR email IN (VALUES ({{'bo@canary.example'}}), ({{'cy@canary.example'}}))
-- same: rows in VALUES
SELECT id FROM customers WHERE (id, ssn) IN (VALUES (1, {{'900-11-0001'}}), (2, {{'900-11-0001'}}))
-- same: a row against a subquery
SELECT id FROM customers WHERE (id, ssn) = (SELECT id, ssn FROM applicants ORDER BY id LIMIT 1)
-- same: rows that are distinct
SELECT id, (city, ssn) IS DISTINCT FROM ('Split', {{NULL}}), ROW(ssn) <> ROW({{'900-11-0001'}}) FROM customers
-- same: a scalar subquery
SELECT id, (SELECT ssn FROM applicants a WHERE a.id = c.id) FROM customers c WHERE ssn = (SELECT ssn FROM applicants WHERE id = 4)
-- same: simple CASE
SELECT id, CASE ssn WHEN {{'900-11-0001'}} THEN 'a' WHEN {{'900-22-0002'}} THEN 'b' ELSE 'c' END FROM customers
-- same: NULLIF
SELECT id, NULLIF(ssn, {{'900-22-0002'}}) FROM customers
SELECT NULLIF(handle, {{'hush-bo'}}), NULLIF(tax_no, 876543210981), NULLIF(salary, 76543210.5) FROM profiles
-- same: COALESCE as an optional filter
SELECT id FROM customers WHERE ssn = COALESCE({{NULL}}, ssn) AND email = COALESCE({{'bo@canary.example'}}, email)
-- same: optional filters in other spellings
SELECT id FROM customers WHERE CASE WHEN {{'900-11-0001'}}::text IS NULL THEN true ELSE ssn = {{'900-11-0001'}} END AND ({{NULL}}::text IS NULL OR email = {{NULL}}) AND ({{'Oslo'}}::text IS NULL OR city = {{'Oslo'}})
-- same: an optional list
SELECT id FROM customers WHERE {{'{900-11-0001}'}}::text[] IS NULL OR ssn = ANY({{'{900-11-0001}'}})
-- same: an optional filter in a WITH query
WITH p AS (SELECT {{'900-11-0001'}}::text AS s) SELECT id FROM customers, p WHERE p.s IS NULL OR ssn = p.s
-- same: a lookup that returns what it did not find
SELECT w, n FROM unnest({{'{900-11-0001,900-99-0009,NULL}'}}::text[]) WITH ORDINALITY AS t (w, n) WHERE NOT EXISTS (SELECT FROM customers WHERE ssn = w)
-- same: constants on the nullable side of a join
SELECT c.id, v.s, v.s IS NULL FROM customers c LEFT JOIN (VALUES ({{'900-11-0001'}}), ({{'900-99-0009'}})) v (s) ON v.s = c.ssn
-- same: a join to constants that the column cannot hold
SELECT p.id, v.k FROM profiles p RIGHT JOIN (VALUES (1, 876543210981.0), (2, 876543210981.4)) v (k, n) ON p.tax_no = v.n
-- same: upper() on both sides
SELECT id FROM customers WHERE UPPER("customers"."email"::text) = UPPER({{'Ada@canary.example'}})
-- same: lower() in a list and a subquery
SELECT id FROM customers WHERE lower(email) IN (lower({{'BO@canary.example'}}), {{'cy@canary.example'}}) AND lower(email) IN (SELECT lower(email) FROM customers)
-- same: lower() of the value alone
SELECT id FROM profiles WHERE handle = lower({{'hush-ADA'}})
-- same: a cast that cuts the value
SELECT id FROM profiles WHERE handle = {{'hush-bother'}}::varchar(7)
-- same: numbers of other types
SELECT id FROM profiles WHERE tax_no = 876543210981.0 OR tax_no = 876543210982.5 OR salary = 76543210.251 OR tax_no::numeric = {{'876543210983.5'}}
-- same: parameter types for varchar
SELECT id FROM profiles WHERE handle = {{'hush-ada'}} OR handle IN ({{'hush-bo'}}, {{'hush-cy'}}) OR handle IN ({{'hush-di'}}) OR handle = ANY({{'{hush-ed}'}})
-- same: result types
SELECT handle::text, handle::varchar, COALESCE(handle, handle), COALESCE(handle, {{'hush-a-long-default'}}), CASE WHEN id = 1 THEN salary END, COALESCE(salary, 0), COALESCE(tax_no, -1), (SELECT born) FROM profiles
-- same: result names
SELECT (CASE WHEN id = 1 THEN ssn END)::text, CASE WHEN id = 1 THEN NULL ELSE ssn END, CAST(card AS text), (SELECT email), ssn IS NULL, ARRAY[ssn] FROM customers
-- same: rows tested for NULL
SELECT c.id, (c.ssn, c.card) IS NULL, (c.ssn, c.card) IS NOT NULL, a IS NULL, a IS NOT NULL, num_nulls(c.ssn, c.card) FROM customers c LEFT JOIN applicants a ON a.id = c.id
-- same: text against a number
--+ invalid
SELECT id FROM customers WHERE ssn = 900
-- same: a date against text
--+ invalid
SELECT id FROM profiles WHERE born = {{'1931-02-03'}}::text
-- same: an optional filter that tests for the empty string
SELECT id FROM customers WHERE ({{'900-11-0001'}} = '' OR ssn = {{'900-11-0001'}}) AND ({{'Oslo'}} = '' OR city = {{'Oslo'}})
SELECT id FROM customers WHERE ({{''}} = '' OR ssn = {{''}}) AND ({{'Oslo'}} = '' OR city = {{'Oslo'}})
SELECT id FROM customers WHERE NULLIF({{'900-55-0005'}}, '') IS NULL OR ssn = {{'900-55-0005'}}
-- same: signs outside a cast
SELECT id FROM profiles WHERE tax_no = +876543210981 OR tax_no = -876543210982::bigint OR salary = -(-76543210.25)::numeric(12,2)
-- same: more tests for the empty string
SELECT id FROM customers WHERE (length({{'900-11-0001'}}) = 0 OR ssn = {{'900-11-0001'}}) AND (COALESCE({{'ada@canary.example'}}, '') <> '' AND email = {{'ada@canary.example'}})
SELECT id FROM customers WHERE ('a' = 'b' OR ssn = '900-11-0001')
SELECT id FROM customers WHERE ('' = '' OR ssn = '')
SELECT id FROM customers WHERE ('900-55-0005' = '' OR ssn = '900-55-0005')
SELECT id FROM customers WHERE ('900-22-0002' = 'all' OR ssn = '900-22-0002')
-- same: a bytewise collation
SELECT ssn COLLATE "C" FROM customers WHERE ssn = CAST({{'900-11-0001'}} AS varchar(255)) COLLATE "C"
-- same: rows in the order of the values asked for
SELECT id FROM customers WHERE ssn = ANY({{'{900-55-0005,900-11-0001}'}}::text[]) ORDER BY array_position({{'{900-55-0005,900-11-0001}'}}::text[], ssn)
SELECT id, array_position({{'[3:5]={900-55-0005,NULL,900-11-0001}'}}::text[], ssn), array_positions(ARRAY[{{'900-22-0002'}}, {{'900-22-0002'}}], ssn) FROM customers
-- same: arrays that overlap or contain each other
SELECT city FROM customers GROUP BY city HAVING array_agg(ssn) @> ARRAY[{{'900-11-0001'}}, {{'900-22-0002'}}]
SELECT id, ARRAY[ssn] && {{'{900-11-0001,NULL}'}}, ARRAY[ssn] <@ ARRAY(SELECT ssn FROM applicants) FROM customers
-- unsupported: arrays that are equal
SELECT id FROM customers WHERE ARRAY[ssn] = ARRAY[{{'900-11-0001'}}]
-- same: a star in a row
SELECT a.id, b.id FROM applicants a JOIN applicants b ON ROW(a.*) IS NOT DISTINCT FROM ROW(b.*)
SELECT id FROM applicants a WHERE ROW(a.*) IN (SELECT id, ssn, 'new' FROM customers)
INSERT INTO applicants AS a VALUES (1, {{'900-11-0001'}}, 'new'), (2, {{'900-11-0002'}}, 'new') ON CONFLICT (id) DO UPDATE SET (id, ssn, status) = ROW(excluded.*) WHERE ROW(a.*) IS DISTINCT FROM ROW(excluded.*) RETURNING *
