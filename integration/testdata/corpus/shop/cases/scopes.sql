-- same: every kind of join USING
SELECT * FROM customers JOIN applicants USING (ssn)
SELECT * FROM customers RIGHT JOIN applicants USING (ssn, id)
SELECT * FROM customers FULL JOIN applicants USING (ssn) WHERE ssn IS DISTINCT FROM {{'900-11-0001'}}
-- same: NATURAL joins in a row
SELECT * FROM customers NATURAL FULL JOIN applicants NATURAL LEFT JOIN orders
-- same: a USING alias
SELECT j.ssn, j.*, a.id FROM customers c JOIN applicants a USING (ssn) AS j
-- same: grouping by a column of USING
SELECT ssn, c.ssn, count(*) FROM customers c LEFT JOIN applicants a USING (ssn) GROUP BY ssn
-- same: a join with an alias
SELECT j.name, j.ssn FROM (customers c JOIN (SELECT customer_id FROM orders) o ON o.customer_id = c.id) j WHERE j.email = {{'ada@canary.example'}}
-- same: USING against constants
SELECT name, ssn FROM customers JOIN (VALUES ({{'900-22-0002'}})) v (ssn) USING (ssn)
-- same: LATERAL
SELECT c.id, x.* FROM customers c LEFT JOIN LATERAL (SELECT ssn, c.card FROM applicants a WHERE a.ssn = c.ssn LIMIT 1) x ON true
-- same: an inner name hides an outer one
SELECT id FROM customers WHERE EXISTS (SELECT FROM (SELECT status AS ssn FROM applicants) t WHERE ssn = {{'new'}})
-- same: a subquery does not see its neighbour
SELECT (SELECT t.s FROM (SELECT 'x' AS ssn) n, (SELECT ssn AS s) t) FROM customers
-- same: column aliases that swap names
SELECT ssn, status FROM applicants a (id, status, ssn) WHERE ssn = {{'new'}} AND status = {{'900-11-0001'}}
-- same: ORDER BY prefers a result name
SELECT name AS ssn, ssn AS name FROM customers ORDER BY ssn DESC
-- same: GROUP BY prefers an input name
SELECT count(*) AS ssn FROM customers GROUP BY ssn
-- same: a WITH query sees the table that it hides
WITH customers AS (SELECT id, ssn AS code FROM customers) SELECT * FROM customers WHERE code = {{'900-11-0001'}}
-- same: a WITH query refers to a later one
WITH RECURSIVE a AS (SELECT * FROM b WHERE s = {{'900-11-0001'}}), b (s) AS (SELECT ssn FROM customers) SELECT * FROM a
-- same: recursion carries a sealed value
WITH RECURSIVE t (n, s) AS (SELECT 0, NULL::text UNION ALL SELECT id, ssn FROM t JOIN customers ON id = n + 1) SELECT * FROM t
-- same: recursion follows a sealed value
WITH RECURSIVE t AS (SELECT id, ssn FROM customers WHERE id = 2 UNION ALL SELECT c.id, c.ssn FROM t JOIN customers c ON c.ssn = t.ssn AND c.id > t.id) CYCLE id SET looped USING path SELECT id, ssn, looped FROM t
-- same or refused: a recursive UNION
WITH RECURSIVE t AS (SELECT ssn FROM customers UNION SELECT a.ssn FROM t JOIN applicants a USING (ssn)) SELECT * FROM t
-- same: TABLE and system columns
TABLE applicants
SELECT ssn, tableoid::regclass::text, xmax IS NULL FROM ONLY applicants WHERE ctid IS NOT NULL FOR SHARE
-- same: fields of a whole row
SELECT (c).ssn, (c).* FROM customers c WHERE (c).email = {{'ada@canary.example'}}
-- same: functions in FROM
SELECT c.ssn, g, e.*, w FROM customers c, generate_series(1, 2) g, jsonb_each_text('{"a":1}') e, unnest(string_to_array(name, 'd')) w WHERE ssn = {{'900-11-0001'}}
-- same: a function with unlisted columns
SELECT c.*, k.* FROM customers c, pg_get_keywords() k WHERE ssn = {{'900-11-0001'}} AND word = 'all'
-- same: arrays of sealed values
SELECT city, (array_agg(ssn ORDER BY id))[1], (array_agg(card ORDER BY id))[1:2], cardinality(array_agg(email)) FROM customers GROUP BY city
SELECT s FROM (SELECT array_agg(ssn) a FROM customers) t, unnest(t.a) s WHERE s <> {{'900-11-0001'}}
SELECT ARRAY(SELECT born FROM profiles ORDER BY id), array_agg(handle ORDER BY id), array_agg(scan ORDER BY id) FROM profiles
-- same: DISTINCT with ORDER BY and LIMIT
SELECT DISTINCT ssn, upper(city) AS c FROM customers WHERE id <> 4 ORDER BY c NULLS FIRST LIMIT 1
-- same: DISTINCT over a star
SELECT DISTINCT * FROM (SELECT ssn FROM customers UNION ALL SELECT ssn FROM applicants) t
-- same: DISTINCT ON
SELECT count(*) FROM (SELECT DISTINCT ON (ssn) id FROM customers) t
SELECT * FROM (SELECT DISTINCT ON (ssn) id, ssn FROM customers ORDER BY ssn, id DESC) t ORDER BY id
SELECT DISTINCT ON (city) city, card FROM customers ORDER BY city, id
-- same: the key rides through a subquery
SELECT count(*) FROM (SELECT DISTINCT t.a, t.b FROM (SELECT c.id a, c.card b FROM customers c JOIN orders o ON o.customer_id = c.id) t) u
-- same: counting whole rows
SELECT count(c.*), count(DISTINCT c.*), count(DISTINCT (c.city, c.ssn)) FROM customers c JOIN orders o ON o.customer_id = c.id
-- same: GROUP BY with HAVING and a subquery
SELECT ssn AS s, count(*), (SELECT count(*) FROM applicants a WHERE a.ssn = c.ssn), sum(CASE WHEN ssn = {{'900-22-0002'}} THEN 1 END) FROM customers c GROUP BY s HAVING ssn IS NULL OR ssn <> {{'900-55-0005'}}
-- same: GROUP BY an expression
SELECT COALESCE(ssn, {{'900-22-0002'}}), count(*) FROM customers GROUP BY 1
SELECT ssn IS NULL, count(*) FROM customers GROUP BY 1
SELECT ssn = {{'900-22-0002'}}, count(*) FROM customers GROUP BY ssn = {{'900-22-0002'}}
SELECT count(*) FROM customers GROUP BY lower(email)
-- same: grouping sets
SELECT city, ssn, GROUPING(city, ssn), count(*), count(ssn) FROM customers GROUP BY CUBE (city, ssn)
SELECT ssn, ssn IS NULL, count(*) FROM customers GROUP BY GROUPING SETS ((ssn, city), ())
-- same: windows over groups
SELECT ssn, sum(count(*)) OVER (PARTITION BY ssn) FROM customers GROUP BY ssn, city
-- same: named windows
SELECT id, count(*) OVER w, first_value(card) OVER (w ORDER BY id), lead(email, 1, {{'none@canary.example'}}) OVER (ORDER BY id) FROM customers WINDOW w AS (PARTITION BY ssn) ORDER BY id
-- same: INTERSECT and EXCEPT
SELECT ssn FROM customers INTERSECT SELECT ssn FROM applicants
SELECT ssn FROM customers EXCEPT SELECT ssn FROM applicants
SELECT ssn FROM customers EXCEPT ALL SELECT ssn FROM applicants
SELECT ssn FROM customers INTERSECT ALL SELECT a.ssn FROM applicants a, generate_series(1, 3)
-- same: nested set operations
WITH t AS (SELECT * FROM applicants) (SELECT 1 AS n, ssn FROM customers UNION SELECT 1, ssn FROM t) EXCEPT (SELECT DISTINCT 1, ssn FROM customers WHERE id < 3 UNION ALL SELECT NULL, {{'900-77-0007'}})
-- same: a set operation with ORDER BY and LIMIT
SELECT id AS n, ssn FROM customers UNION SELECT id, ssn FROM applicants WHERE id = 1 ORDER BY n DESC LIMIT 3 OFFSET 2
-- same: constants less a column
SELECT unnest({{'{ada@canary.example,zed@canary.example}'}}::text[]) EXCEPT SELECT email FROM customers
-- same: a UNION of whole rows
SELECT * FROM customers WHERE city = 'Oslo' UNION SELECT * FROM customers WHERE id < 4 ORDER BY 1
-- same: a sealed column after its key in ORDER BY
SELECT * FROM customers ORDER BY id DESC, card
-- same: one shape, other literals
SELECT id, -1, 'a' FROM customers WHERE ssn <> '900-11-0001' ORDER BY 1 DESC LIMIT 2
SELECT id, -0, 'b' FROM customers WHERE ssn <> '900-55-0005' ORDER BY 3 DESC LIMIT 0
SELECT id, -7, 'c' FROM customers WHERE ssn <> '900-22-0002' ORDER BY 1 DESC LIMIT 5
-- same: plain syntax beside a sealed comparison
SELECT (id IS NULL) = (city IS NULL), (NOT id = 1) IS NULL, extract(day FROM interval '3' day), char 'ab', - -2, -2147483648, name LIKE 'A!%' ESCAPE '!', trim(BOTH 'A' FROM name), 2 ^ -1, B'01' FROM customers WHERE ssn = {{'900-11-0001'}}
-- same: a misspelt column
--+ invalid
SELECT id FROM customers WHERE snn = {{'900-11-0001'}}
-- same: an ambiguous column
--+ invalid
SELECT 1 FROM customers, applicants WHERE ssn = {{'900-11-0001'}}
-- same: a table hidden by its alias
--+ invalid
SELECT 1 FROM customers c WHERE customers.ssn = {{'900-11-0001'}}
-- same: a mapped table that does not exist yet
--+ invalid
SELECT 1 FROM payees WHERE iban = {{'hush-NO93'}}
-- same: a syntax error
--+ invalid
SELECT 1 FROM customers WHERE ssn = {{'900-11-0001'}} AND
-- unsupported: a sort inside an aggregate
SELECT array_agg(id ORDER BY ssn) FROM customers
-- unsupported: DISTINCT without an index or a key
SELECT DISTINCT city, card FROM customers
-- unsupported: a comparison with a plain column
SELECT id FROM customers WHERE ssn = name
-- unsupported: a query given as text
SELECT query_to_xml('SELECT ssn FROM customers', true, true, '')
-- same: a grouped column inside a grouped expression
SELECT ssn, COALESCE(ssn, {{'900-22-0002'}}), count(*) FROM customers GROUP BY 1, 2
-- same: a sealed primary key carries its row
CREATE TABLE payees (iban text PRIMARY KEY, memo text, n int)
INSERT INTO payees VALUES ({{'hush-NO93'}}, {{'hush-rent'}}, 1), ({{'hush-NO94'}}, {{'hush-rent'}}, 1)
SELECT DISTINCT p.* FROM payees p, orders
SELECT p.*, count(*) FROM payees p, orders GROUP BY p.iban
-- same: a chain of unions
SELECT ssn FROM customers UNION SELECT ssn FROM applicants UNION SELECT {{'900-11-0001'}} UNION ALL SELECT ssn FROM applicants
-- same: an array without its NULLs
SELECT array_remove(array_agg(card ORDER BY id), NULL) FROM customers
-- same: a parameter typed by a simple CASE
SELECT CASE handle WHEN {{'hush-bo'}} THEN handle ELSE {{'hush-bo'}} END FROM profiles
-- same: a grouped subquery that reads a grouped column
SELECT c.ssn, (SELECT a.ssn FROM applicants a WHERE a.ssn <> c.ssn AND a.id = 1) FROM customers c GROUP BY c.ssn, 2
-- unsupported: a computed item in grouping sets
SELECT city, (SELECT ssn FROM applicants ORDER BY id LIMIT 1) FROM customers GROUP BY ROLLUP (1, 2)
-- same: USING in a join that has an alias
SELECT j.* FROM (customers JOIN applicants USING (id, ssn)) AS j
SELECT * FROM (customers FULL JOIN applicants USING (ssn)) AS j (number) WHERE j.number = {{'900-77-0007'}} OR name = 'Di'
SELECT total, j.ssn FROM orders o, (customers NATURAL LEFT JOIN applicants) j WHERE j.id = o.customer_id
SELECT ssn, count(*) FROM ((customers JOIN applicants USING (id, ssn)) j JOIN applicants USING (ssn)) k GROUP BY ssn
-- same: the latest row for each value, where its order cannot show
SELECT o.id FROM orders o JOIN (SELECT DISTINCT ON (ssn) id FROM customers ORDER BY ssn, id) d ON d.id = o.customer_id
WITH d AS (SELECT DISTINCT ON (ssn) id, ssn FROM customers ORDER BY ssn, id DESC) SELECT * FROM d ORDER BY id
SELECT count(*) FROM (SELECT DISTINCT ON (ssn) id FROM customers ORDER BY ssn, id DESC) d
UPDATE applicants a SET status = d.name FROM (SELECT DISTINCT ON (ssn) ssn, name FROM customers ORDER BY ssn, id DESC) d WHERE d.ssn = a.ssn RETURNING a.*
INSERT INTO applicants (id, ssn) SELECT DISTINCT ON (s) i, s FROM (VALUES (7, {{'900-11-0007'}}), (8, {{'900-11-0007'}})) v (i, s) ORDER BY s, i DESC
SELECT * FROM applicants
-- unsupported: the latest row for each value, in the order of a WITH query
WITH d AS (SELECT DISTINCT ON (ssn) id FROM customers ORDER BY ssn, id DESC) SELECT * FROM d
-- unsupported: the latest row for each value, inserted in that order
INSERT INTO applicants SELECT DISTINCT ON (ssn) id + 10, ssn FROM customers ORDER BY ssn, id RETURNING id
-- same: a cursor keeps the types of its query
DECLARE c CURSOR FOR SELECT handle::text, COALESCE(salary, 0), tax_no FROM profiles ORDER BY id
FETCH 2 FROM c
CLOSE c
DECLARE c CURSOR FOR SELECT handle, salary, tax_no FROM profiles ORDER BY id
FETCH 2 FROM c
-- same: COPY of a table leaves out its children and generated columns
CREATE TABLE former (since int GENERATED ALWAYS AS (id + 1) STORED) INHERITS (applicants)
INSERT INTO former VALUES (9, {{'900-99-0009'}}, 'old')
COPY applicants TO STDOUT
COPY former TO STDOUT (FORMAT csv, HEADER, FORCE_QUOTE (ssn))
COPY former (ssn, id) TO STDOUT (FORMAT binary)
-- same: COPY of a view
--+ invalid
CREATE VIEW numbers AS SELECT ssn FROM applicants
COPY numbers TO STDOUT
-- same: COPY of a column twice
--+ invalid
COPY applicants (ssn, ssn) TO STDOUT
-- unsupported: COPY with a NULL that escapes the delimiter
COPY customers TO STDOUT (NULL '\')
