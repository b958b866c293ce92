\set QUIET on
SET client_min_messages = warning;
\i migration.sql
\d people
\d+ loans
\dt
