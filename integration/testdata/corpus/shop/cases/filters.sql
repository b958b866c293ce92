-- same: an optional list that is measured
SELECT id FROM customers WHERE cardinality({{'{900-11-0001}'}}::text[]) = 0 OR ssn = ANY({{'{900-11-0001}'}}::text[])
SELECT id FROM customers WHERE cardinality({{'{}'}}::text[]) = 0 OR ssn = ANY({{'{}'}}::text[])
SELECT id FROM customers WHERE array_length({{'{900-11-0001,NULL,""}'}}::text[], 1) IS NULL OR ssn = ANY({{'{900-11-0001,NULL,""}'}}::text[])
SELECT id, cardinality(ARRAY[{{'900-11-0001'}}, NULL]) FROM customers WHERE ssn = ANY(ARRAY[{{'900-11-0001'}}])
SELECT id FROM profiles WHERE cardinality({{'{876543210981}'}}::bigint[]) = 0 OR tax_no = ANY({{'{876543210981}'}}::bigint[])
-- same: an optional list that is compared with the empty one
SELECT id FROM customers WHERE {{'{900-11-0001}'}}::text[] = '{}' OR ssn = ANY({{'{900-11-0001}'}}::text[])
SELECT id FROM customers WHERE {{'{}'}}::text[] = ARRAY[]::text[] OR ssn = ANY({{'{}'}}::text[])
SELECT id FROM customers WHERE {{'{900-11-0001}'}}::text[] <> '{900-11-0002}' AND ssn = ANY({{'{900-11-0001}'}}::text[])
-- same: a plain list beside a sealed filter
SELECT id FROM customers WHERE (cardinality({{'{Oslo}'}}::text[]) = 0 OR city = ANY({{'{Oslo}'}}::text[])) AND ssn = {{'900-22-0002'}}
-- same: a word that means no filter
SELECT id FROM customers WHERE {{'900-11-0001'}} IN ('', 'all', '*') OR ssn = {{'900-11-0001'}}
SELECT id FROM customers WHERE {{'all'}} IN ('', 'all', '*') OR ssn = {{'all'}}
SELECT id FROM customers WHERE CASE {{'900-11-0001'}} WHEN 'all' THEN true ELSE ssn = {{'900-11-0001'}} END
-- same: the test for that word is not normalized
SELECT id FROM customers WHERE {{'ALL'}} = 'all' OR email = {{'ALL'}}
SELECT id FROM customers WHERE {{'a1'}} = 'b1' OR ssn = {{'a1'}}
SELECT id FROM customers WHERE lower({{'ALL'}}) = 'all' OR email = lower({{'ALL'}})
-- same: a number that means no filter
SELECT id FROM profiles WHERE 876543210981 = 0 OR tax_no = 876543210981
SELECT id FROM profiles WHERE {{'876543210981'}}::bigint = -1 OR tax_no = {{'876543210981'}}::bigint
SELECT id FROM profiles WHERE {{'-1'}}::bigint = -1 OR tax_no = {{'-1'}}::bigint
SELECT id FROM profiles WHERE 0.00 = 0 OR salary = 0.00
SELECT id FROM profiles WHERE 1 = 1 AND 1.5 <> 2.5 AND 1.4::int = 1 AND salary = 76543210.5
-- same: a date that means no filter
SELECT id FROM profiles WHERE {{'1931-02-03'}}::date = DATE '0001-01-01' OR born = {{'1931-02-03'}}::date
SELECT id FROM profiles WHERE {{'0001-01-01'}}::date = 'January 1, 0001' OR born = {{'0001-01-01'}}::date
-- same: a value that is trimmed
SELECT id FROM customers WHERE trim({{' 900-11-0001 '}}) = '' OR ssn = trim({{' 900-11-0001 '}})
SELECT id FROM customers WHERE length(trim({{'  '}})) = 0 OR ssn = {{'  '}}
SELECT id FROM customers WHERE email = lower(trim({{' Bo@canary.example '}}))
SELECT id FROM profiles WHERE handle IN (ltrim({{' hush-ada'}}), rtrim({{' hush-bo'}}))
UPDATE customers SET notes = upper(rtrim({{' hush-a '}})), card = trim(LEADING FROM {{' 4000001000000011 '}}) RETURNING *
-- unsupported: a column that is trimmed
SELECT id FROM customers WHERE trim(ssn) = {{'900-11-0001'}}
-- same: NULLIF of values needs no blind index
UPDATE customers SET notes = NULLIF({{'hush-a'}}, ''), card = NULLIF(trim({{' '}}), '') RETURNING *
UPDATE customers SET notes = COALESCE(NULLIF({{'hush-b'}}, 'keep'), notes), card = COALESCE(NULLIF({{'keep'}}, 'keep'), card) RETURNING *
UPDATE profiles SET born = NULLIF({{'1933-01-01'}}, '')::date, tax_no = NULLIF(876543210983, 0), salary = NULLIF(0.0, 0), handle = NULLIF(876543210984, 0) RETURNING *
SELECT NULLIF({{'5'}}, 5), NULLIF(1, 2.5), NULLIF({{'Oslo'}}, '') FROM customers WHERE ssn = {{'900-11-0001'}}
-- same or refused: NULLIF of a secret and a plain parameter
UPDATE customers SET notes = NULLIF('hush-a', {{'Oslo'}}) WHERE city = {{'Oslo'}} RETURNING *
-- same or refused: NULLIF of values that are rounded to compare them
UPDATE profiles SET salary = NULLIF(76543210.5::float8, 0) RETURNING *
-- same: a plan made for the empty string serves no other value
UPDATE customers SET notes = NULLIF({{''}}, '') WHERE id = 1 RETURNING notes
UPDATE customers SET notes = NULLIF({{'hush-a'}}, '') WHERE id = 1 RETURNING notes
UPDATE customers SET notes = NULLIF({{'hush-a'}}, 'hush-a') WHERE id = 1 RETURNING notes
UPDATE customers SET notes = NULLIF({{''}}, 'hush-a') WHERE id = 1 RETURNING notes
SELECT id FROM customers WHERE NULLIF({{''}}, '') IS NULL OR ssn = {{''}}
SELECT id FROM customers WHERE NULLIF({{'900-11-0001'}}, '') IS NULL OR ssn = {{'900-11-0001'}}
