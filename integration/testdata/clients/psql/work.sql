\set ssn 900-11-0001
INSERT INTO people (name, email, ssn, notes, born, salary, tax_no, photo, profile, token, seen, vip)
VALUES ('Ada', 'ada@canary.example', :'ssn', E'hush-two\nlines', '1931-02-03', 76543210.5, 876543210981,
        '\x687573682d00', '{"k": "hush-json"}', '5ec2e7ed-0000-4000-8000-000000000001', '1935-06-07 08:09:10+02', true);
\x on
SELECT * FROM people WHERE ssn = :'ssn';
\x off
SELECT * FROM people \gdesc

-- The file is as a spreadsheet saves it: a byte order mark, CRLF, and no last newline.
\copy people (name, email, ssn, notes, born) FROM 'psql/people.csv' WITH (FORMAT csv, HEADER)
COPY loans (ssn, amount) FROM STDIN;
900-11-0001	10
900-33-0003	20
\.
\copy (SELECT name, email, ssn, notes, born FROM people ORDER BY id) TO PSTDOUT WITH (FORMAT csv, HEADER)
\copy loans TO PSTDOUT

SELECT email AS found FROM people WHERE born = '1932-12-31' \gset
UPDATE people SET notes = 'hush-changed' WHERE email = :'found' RETURNING name, notes;
\set FETCH_COUNT 2
SELECT name, ssn, amount FROM people LEFT JOIN loans USING (ssn) ORDER BY people.id;
\unset FETCH_COUNT

\set ON_ERROR_STOP off
\set ON_ERROR_ROLLBACK on
BEGIN;
INSERT INTO people (name, email) VALUES ('Twin', 'ada@canary.example');
\echo :LAST_ERROR_SQLSTATE :LAST_ERROR_MESSAGE
\set ON_ERROR_STOP on
DELETE FROM people WHERE ssn IN (SELECT ssn FROM loans);
COMMIT;
SELECT count(*), count(ssn) FROM people;
