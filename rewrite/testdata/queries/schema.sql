CREATE TABLE customers (id int PRIMARY KEY, name text, email pgseal."customers.email", ssn pgseal."customers.ssn", card pgseal."customers.card", city text);
CREATE UNIQUE INDEX customers_email_key ON customers (((email).hash));
CREATE UNIQUE INDEX pgseal_customers_email_next_hash ON customers (((email).next_hash));
COMMENT ON INDEX customers_email_key IS 'pgseal:unique';
CREATE TABLE applicants (id int PRIMARY KEY, ssn pgseal."customers.ssn", status text);
CREATE TABLE orders (id int PRIMARY KEY, customer_id int, total int, tags text[]);
CREATE TABLE profiles (id int PRIMARY KEY, born pgseal."profiles.born", salary pgseal."profiles.salary",
  tax_no pgseal."profiles.tax_no", handle pgseal."profiles.handle", ill pgseal."profiles.ill");
CREATE TABLE history (at timestamptz, old_row customers);
CREATE TABLE legacy (id int, ssn text);
CREATE VIEW oslo AS SELECT id, ssn AS code, card FROM customers WHERE city = 'Oslo';
CREATE FUNCTION in_city(text) RETURNS SETOF customers LANGUAGE sql AS 'SELECT * FROM customers WHERE city = $1';
CREATE FUNCTION ssn_of(int) RETURNS pgseal."customers.ssn" LANGUAGE sql AS 'SELECT ssn FROM customers WHERE id = $1';
CREATE FUNCTION by_ssn(wanted pgseal."customers.ssn") RETURNS SETOF int STABLE LANGUAGE sql AS 'SELECT id FROM customers WHERE (ssn).hash = (wanted).hash';
CREATE FUNCTION greeting(customers) RETURNS text STABLE LANGUAGE sql AS 'SELECT $1.name';
CREATE PROCEDURE set_ssn(who int, new_ssn pgseal."customers.ssn") LANGUAGE sql AS 'UPDATE customers SET ssn = new_ssn WHERE id = who';
