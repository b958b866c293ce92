SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA pgseal;
ALTER SCHEMA pgseal OWNER TO pgseal;
CREATE TYPE pgseal."people.born" AS (
	encrypted bytea,
	hash bytea,
	next_hash bytea,
	last4 text
);
ALTER TYPE pgseal."people.born" OWNER TO pgseal;
COMMENT ON TYPE pgseal."people.born" IS '{"entry":"people.born","type":"date","search":true,"normalize":"","last4":false,"aad":"people.born"}';
CREATE TYPE pgseal."people.email" AS (
	encrypted bytea,
	hash bytea,
	next_hash bytea,
	last4 text
);
ALTER TYPE pgseal."people.email" OWNER TO pgseal;
COMMENT ON TYPE pgseal."people.email" IS '{"entry":"people.email","type":"text","search":true,"normalize":"lowercase","last4":false,"aad":"people.email"}';
CREATE TYPE pgseal."people.extra" AS (
	encrypted bytea,
	hash bytea,
	next_hash bytea,
	last4 text
);
ALTER TYPE pgseal."people.extra" OWNER TO pgseal;
COMMENT ON TYPE pgseal."people.extra" IS '{"entry":"people.extra","type":"jsonb","search":true,"normalize":"","last4":false,"aad":"people.extra"}';
CREATE TYPE pgseal."people.note" AS (
	encrypted bytea,
	hash bytea,
	next_hash bytea,
	last4 text
);
ALTER TYPE pgseal."people.note" OWNER TO pgseal;
COMMENT ON TYPE pgseal."people.note" IS '{"entry":"people.note","type":"text","search":false,"normalize":"","last4":false,"aad":"people.note"}';
CREATE TYPE pgseal."people.salary" AS (
	encrypted bytea,
	hash bytea,
	next_hash bytea,
	last4 text
);
ALTER TYPE pgseal."people.salary" OWNER TO pgseal;
COMMENT ON TYPE pgseal."people.salary" IS '{"entry":"people.salary","type":"numeric(12,2)","search":true,"normalize":"","last4":false,"aad":"pay"}';
CREATE TYPE pgseal."people.ssn" AS (
	encrypted bytea,
	hash bytea,
	next_hash bytea,
	last4 text
);
ALTER TYPE pgseal."people.ssn" OWNER TO pgseal;
COMMENT ON TYPE pgseal."people.ssn" IS '{"entry":"people.ssn","type":"text","search":true,"normalize":"digits","last4":true,"aad":"people.ssn"}';
CREATE FUNCTION pgseal.audit_refuse_change() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
	RAISE insufficient_privilege USING MESSAGE = 'pgseal.' || TG_TABLE_NAME || ' only moves forward: ' || TG_OP || ' is not allowed';
END $$;
ALTER FUNCTION pgseal.audit_refuse_change() OWNER TO pgseal;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE pgseal.apply_markers (
    schema_name text NOT NULL,
    table_name text NOT NULL,
    column_name text NOT NULL,
    switching boolean NOT NULL,
    expires timestamp with time zone NOT NULL,
    mac bytea NOT NULL
);
ALTER TABLE pgseal.apply_markers OWNER TO pgseal;
CREATE TABLE pgseal.audit_checkpoints (
    chain text NOT NULL,
    seq bigint NOT NULL,
    mac text NOT NULL,
    "time" timestamp with time zone NOT NULL,
    location text NOT NULL,
    tag bytea NOT NULL
);
ALTER TABLE pgseal.audit_checkpoints OWNER TO pgseal;
CREATE TABLE pgseal.audit_log (
    chain text NOT NULL,
    seq bigint NOT NULL,
    "time" timestamp with time zone NOT NULL,
    record json NOT NULL
);
ALTER TABLE pgseal.audit_log OWNER TO pgseal;
CREATE TABLE pgseal.key_uses (
    fingerprint text NOT NULL,
    seals bigint NOT NULL
);
ALTER TABLE pgseal.key_uses OWNER TO pgseal;
CREATE TABLE pgseal.keyring (
    singleton boolean DEFAULT true NOT NULL,
    format integer NOT NULL,
    epoch bigint NOT NULL,
    revision bigint NOT NULL,
    root_generation bigint NOT NULL,
    secret bytea NOT NULL,
    probe bytea,
    mac bytea NOT NULL,
    CONSTRAINT keyring_singleton_check CHECK (singleton)
);
ALTER TABLE pgseal.keyring OWNER TO pgseal;
CREATE TABLE pgseal.keys (
    name text NOT NULL,
    purpose text NOT NULL,
    version text NOT NULL,
    state text NOT NULL,
    phase integer NOT NULL,
    aad text NOT NULL,
    wrapped bytea,
    fingerprint text NOT NULL,
    created_at timestamp with time zone NOT NULL,
    destroy_after timestamp with time zone,
    ordinal integer NOT NULL
);
ALTER TABLE pgseal.keys OWNER TO pgseal;
CREATE TABLE pgseal.proxies (
    id text NOT NULL,
    description text NOT NULL,
    backend_pid integer NOT NULL,
    login name NOT NULL,
    epoch bigint NOT NULL,
    probe bytea,
    lease_until timestamp with time zone NOT NULL
);
ALTER TABLE pgseal.proxies OWNER TO pgseal;
CREATE TABLE public.claims (
    id integer,
    ssn pgseal."people.ssn"
);
ALTER TABLE public.claims OWNER TO app;
CREATE TABLE public.people (
    id integer NOT NULL,
    ssn pgseal."people.ssn",
    email pgseal."people.email",
    note pgseal."people.note" NOT NULL,
    born pgseal."people.born",
    salary pgseal."people.salary",
    extra pgseal."people.extra"
);
ALTER TABLE public.people OWNER TO app;
CREATE VIEW public.claimants AS
 SELECT p.id
   FROM (public.people p
     JOIN public.claims c ON (((p.ssn).hash = (c.ssn).hash)));
ALTER TABLE public.claimants OWNER TO app;
INSERT INTO pgseal.audit_checkpoints VALUES ('84017d94304000f8', 34, '542878ed3363b02d07ae8365a0eebd46', '2026-12-20 04:28:09.463167+00', 'vm:"/tmp/sample/audit.jsonl"', '\xb9c6121c374356e2d8f15d84a54ec2695105585826b941eac043ac59d2a23866');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 1, '2026-12-20 04:28:00.411168+00', '{"seq":1,"time":"2026-12-20T04:28:00.411168Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.ssn"],"message":"data key of people.ssn","action":"create","chain":"84017d94304000f8","prev":"00000000000000000000000000000000","mac":"f3439f25485c5409d51db68ca27e46a6"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 2, '2026-12-20 04:28:00.411186+00', '{"seq":2,"time":"2026-12-20T04:28:00.411186Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.ssn"],"message":"index key of people.ssn","action":"create","chain":"84017d94304000f8","prev":"f3439f25485c5409d51db68ca27e46a6","mac":"87d7bdfdfada61ab7a13c6b990b45acf"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 3, '2026-12-20 04:28:00.411188+00', '{"seq":3,"time":"2026-12-20T04:28:00.411188Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.email"],"message":"data key of people.email","action":"create","chain":"84017d94304000f8","prev":"87d7bdfdfada61ab7a13c6b990b45acf","mac":"637d40e795b20842ec082def41abdf8a"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 4, '2026-12-20 04:28:00.411196+00', '{"seq":4,"time":"2026-12-20T04:28:00.411196Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.email"],"message":"index key of people.email","action":"create","chain":"84017d94304000f8","prev":"637d40e795b20842ec082def41abdf8a","mac":"f1401a44536fc6378a33f7bda588da05"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 5, '2026-12-20 04:28:00.411198+00', '{"seq":5,"time":"2026-12-20T04:28:00.411198Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.born"],"message":"data key of people.born","action":"create","chain":"84017d94304000f8","prev":"f1401a44536fc6378a33f7bda588da05","mac":"b82903b1b69077d2696a4b4aa37a00e0"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 6, '2026-12-20 04:28:00.411288+00', '{"seq":6,"time":"2026-12-20T04:28:00.411288Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.born"],"message":"index key of people.born","action":"create","chain":"84017d94304000f8","prev":"b82903b1b69077d2696a4b4aa37a00e0","mac":"284a4bd7d68a591ac5453c7f176275a1"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 7, '2026-12-20 04:28:00.411296+00', '{"seq":7,"time":"2026-12-20T04:28:00.411296Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.salary"],"message":"data key of people.salary","action":"create","chain":"84017d94304000f8","prev":"284a4bd7d68a591ac5453c7f176275a1","mac":"db1bafa96af5e3f0d697e869a8a669f2"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 8, '2026-12-20 04:28:00.411299+00', '{"seq":8,"time":"2026-12-20T04:28:00.411299Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.salary"],"message":"index key of people.salary","action":"create","chain":"84017d94304000f8","prev":"db1bafa96af5e3f0d697e869a8a669f2","mac":"3fef101507fe58496aab5697f2d3ca92"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 9, '2026-12-20 04:28:00.411304+00', '{"seq":9,"time":"2026-12-20T04:28:00.411304Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.extra"],"message":"data key of people.extra","action":"create","chain":"84017d94304000f8","prev":"3fef101507fe58496aab5697f2d3ca92","mac":"32284fd259f98069d521aaf065fe3b11"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 10, '2026-12-20 04:28:00.411306+00', '{"seq":10,"time":"2026-12-20T04:28:00.411306Z","kind":"key","outcome":"ok","role":"pgseal","actor":"root","columns":["people.extra"],"message":"index key of people.extra","action":"create","chain":"84017d94304000f8","prev":"32284fd259f98069d521aaf065fe3b11","mac":"74e5f66bf43ad348c12ef9e4d397b153"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 11, '2026-12-20 04:28:00.416103+00', '{"seq":11,"time":"2026-12-20T04:28:00.416103Z","kind":"schema","outcome":"ok","role":"pgseal","actor":"root","columns":["people.ssn"],"action":"create-type","chain":"84017d94304000f8","prev":"74e5f66bf43ad348c12ef9e4d397b153","mac":"85dce2238296e3432193fd042915e628"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 12, '2026-12-20 04:28:00.416691+00', '{"seq":12,"time":"2026-12-20T04:28:00.416691Z","kind":"schema","outcome":"ok","role":"pgseal","actor":"root","columns":["people.email"],"action":"create-type","chain":"84017d94304000f8","prev":"85dce2238296e3432193fd042915e628","mac":"2ad7f0348505421b3326b72a3e6cf36c"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 13, '2026-12-20 04:28:00.450064+00', '{"seq":13,"time":"2026-12-20T04:28:00.450064Z","kind":"schema","outcome":"ok","role":"pgseal","actor":"root","columns":["people.note"],"action":"create-type","chain":"84017d94304000f8","prev":"2ad7f0348505421b3326b72a3e6cf36c","mac":"120e2eb49a48c3f69fc7b5975aecc99c"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 14, '2026-12-20 04:28:00.453957+00', '{"seq":14,"time":"2026-12-20T04:28:00.453957Z","kind":"schema","outcome":"ok","role":"pgseal","actor":"root","columns":["people.born"],"action":"create-type","chain":"84017d94304000f8","prev":"120e2eb49a48c3f69fc7b5975aecc99c","mac":"94d42a403608697aa18ab789453071d0"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 15, '2026-12-20 04:28:00.463724+00', '{"seq":15,"time":"2026-12-20T04:28:00.463724Z","kind":"schema","outcome":"ok","role":"pgseal","actor":"root","columns":["people.salary"],"action":"create-type","chain":"84017d94304000f8","prev":"94d42a403608697aa18ab789453071d0","mac":"cdbf7fdf609e24900f3e28283cbc6ca6"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 16, '2026-12-20 04:28:00.464408+00', '{"seq":16,"time":"2026-12-20T04:28:00.464408Z","kind":"schema","outcome":"ok","role":"pgseal","actor":"root","columns":["people.extra"],"action":"create-type","chain":"84017d94304000f8","prev":"cdbf7fdf609e24900f3e28283cbc6ca6","mac":"1f49147ef37a7fb2ccab86d651977710"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 17, '2026-12-20 04:28:01.070251+00', '{"seq":17,"time":"2026-12-20T04:28:01.070251Z","kind":"config","outcome":"ok","address":"127.0.0.1:17173","action":"start","chain":"84017d94304000f8","prev":"1f49147ef37a7fb2ccab86d651977710","mac":"ba46dc3e38104f7d098a77e43f9c0fdc"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 18, '2026-12-20 04:28:01.186968+00', '{"seq":18,"time":"2026-12-20T04:28:01.186968Z","kind":"schema","outcome":"ok","role":"app","address":"127.0.0.1:35334","columns":["people.ssn","people.email","people.note","people.born","people.salary","people.extra"],"duration_us":35442,"statement":"CREATE TABLE people (id int PRIMARY KEY, ssn text CONSTRAINT one_each UNIQUE, email text, note text NOT NULL, born date, salary numeric(?,?), extra jsonb)","action":"ddl","chain":"84017d94304000f8","prev":"ba46dc3e38104f7d098a77e43f9c0fdc","mac":"61b9c0b0cd04019159e7d79bb833f036"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 19, '2026-12-20 04:28:01.200496+00', '{"seq":19,"time":"2026-12-20T04:28:01.200496Z","kind":"schema","outcome":"ok","role":"app","address":"127.0.0.1:35334","columns":["people.ssn","people.email","people.note","people.born","people.salary","people.extra"],"duration_us":3224,"statement":"CREATE UNIQUE INDEX by_email ON people (lower(email))","action":"ddl","chain":"84017d94304000f8","prev":"61b9c0b0cd04019159e7d79bb833f036","mac":"f872c25e9d7334d844fa265da1cd886f"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 20, '2026-12-20 04:28:01.22822+00', '{"seq":20,"time":"2026-12-20T04:28:01.22822Z","kind":"schema","outcome":"ok","role":"app","address":"127.0.0.1:35334","columns":["people.ssn"],"duration_us":16057,"statement":"CREATE TABLE claims (id int, ssn text)","action":"ddl","chain":"84017d94304000f8","prev":"f872c25e9d7334d844fa265da1cd886f","mac":"dc6259ad73245da6cc8450a00ab00794"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 21, '2026-12-20 04:28:01.261746+00', '{"seq":21,"time":"2026-12-20T04:28:01.261746Z","kind":"schema","outcome":"ok","role":"app","address":"127.0.0.1:35334","columns":["people.ssn","people.email","people.note","people.born","people.salary","people.extra"],"searched":["people.ssn"],"duration_us":1840,"statement":"CREATE VIEW claimants AS SELECT p.id FROM people p JOIN claims c USING (ssn)","action":"ddl","chain":"84017d94304000f8","prev":"dc6259ad73245da6cc8450a00ab00794","mac":"1fbc56637a680820b9bbb12f601d4415"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 22, '2026-12-20 04:28:01.329895+00', '{"seq":22,"time":"2026-12-20T04:28:01.329895Z","kind":"statement","outcome":"ok","role":"app","address":"127.0.0.1:35334","columns":["people.ssn","people.email","people.note","people.born","people.salary","people.extra"],"written":["people.ssn","people.email","people.note","people.born","people.salary","people.extra"],"rows":1,"duration_us":42373,"statement":"INSERT INTO people VALUES (?, ?, ?, ?, ?, ?, ?)","chain":"84017d94304000f8","prev":"1fbc56637a680820b9bbb12f601d4415","mac":"49d5c35d89717883ecab37ea36f26359"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 23, '2026-12-20 04:28:01.582345+00', '{"seq":23,"time":"2026-12-20T04:28:01.582345Z","kind":"key","outcome":"ok","role":"pgseal","actor":"dba","columns":["people.ssn"],"action":"rotate","key_version":"k2","chain":"84017d94304000f8","prev":"49d5c35d89717883ecab37ea36f26359","mac":"aa33833b1677232b9b6f1e395c3ffd74"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 24, '2026-12-20 04:28:02.826004+00', '{"seq":24,"time":"2026-12-20T04:28:02.826004Z","kind":"key","outcome":"ok","role":"pgseal","actor":"dba","columns":["people.email"],"message":"phase 1 of 5: filling next_hash","action":"rotate-index","key_version":"i2","chain":"84017d94304000f8","prev":"aa33833b1677232b9b6f1e395c3ffd74","mac":"be39ca4b91b94645156fe7ffd166f21b"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 25, '2026-12-20 04:28:03.397595+00', '{"seq":25,"time":"2026-12-20T04:28:03.397595Z","kind":"key","outcome":"ok","role":"pgseal","actor":"dba","columns":["people.email"],"message":"phase 2 of 5: searching by next_hash","action":"rotate-index","key_version":"i2","chain":"84017d94304000f8","prev":"be39ca4b91b94645156fe7ffd166f21b","mac":"925056d57c7ddf3470f2304d60b98d6c"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 26, '2026-12-20 04:28:04.273734+00', '{"seq":26,"time":"2026-12-20T04:28:04.273734Z","kind":"key","outcome":"ok","role":"pgseal","actor":"dba","columns":["people.email"],"message":"phase 3 of 5: replacing hash","action":"rotate-index","key_version":"i2","chain":"84017d94304000f8","prev":"925056d57c7ddf3470f2304d60b98d6c","mac":"e496d6c8f1cb96facce8b7e11eb20cf0"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 27, '2026-12-20 04:28:05.652288+00', '{"seq":27,"time":"2026-12-20T04:28:05.652288Z","kind":"key","outcome":"ok","role":"pgseal","actor":"dba","columns":["people.email"],"message":"phase 4 of 5: searching by hash","action":"rotate-index","key_version":"i2","chain":"84017d94304000f8","prev":"e496d6c8f1cb96facce8b7e11eb20cf0","mac":"44a26883189d2ec3ae6e2a4a1c2032a2"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 28, '2026-12-20 04:28:06.930327+00', '{"seq":28,"time":"2026-12-20T04:28:06.930327Z","kind":"key","outcome":"ok","role":"pgseal","actor":"dba","columns":["people.email"],"message":"phase 5 of 5: clearing next_hash","action":"rotate-index","key_version":"i2","chain":"84017d94304000f8","prev":"44a26883189d2ec3ae6e2a4a1c2032a2","mac":"5950b85444baa8f7415b0aaa2b02527f"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 29, '2026-12-20 04:28:08.952764+00', '{"seq":29,"time":"2026-12-20T04:28:08.952764Z","kind":"key","outcome":"ok","role":"pgseal","actor":"dba","columns":["people.email"],"message":"finished","action":"rotate-index","key_version":"i2","chain":"84017d94304000f8","prev":"5950b85444baa8f7415b0aaa2b02527f","mac":"f77d40e0be93fad082399ce1b849cd1e"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 30, '2026-12-20 04:28:08.995315+00', '{"seq":30,"time":"2026-12-20T04:28:08.995315Z","kind":"statement","outcome":"ok","role":"app","address":"127.0.0.1:35334","columns":["people.ssn","people.note"],"written":["people.ssn","people.note"],"rows":1,"duration_us":11594,"statement":"INSERT INTO people (id, ssn, note) VALUES (?, ?, ?)","chain":"84017d94304000f8","prev":"f77d40e0be93fad082399ce1b849cd1e","mac":"ff836cfa8520678e6206e8d5a76d37be"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 31, '2026-12-20 04:28:08.995387+00', '{"seq":31,"time":"2026-12-20T04:28:08.995387Z","kind":"statement","outcome":"ok","role":"app","address":"127.0.0.1:35334","columns":["people.ssn"],"written":["people.ssn"],"rows":1,"duration_us":10798,"statement":"INSERT INTO claims VALUES (?, ?)","chain":"84017d94304000f8","prev":"ff836cfa8520678e6206e8d5a76d37be","mac":"4cf62af1643215a8ba01643f85d36dc0"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 32, '2026-12-20 04:28:09.39262+00', '{"seq":32,"time":"2026-12-20T04:28:09.39262Z","kind":"key","outcome":"ok","role":"pgseal","actor":"dba","columns":["people.note"],"rows":1,"primary_keys":["2"],"statement":"SHRED people WHERE id = ?","message":"1 values erased, copies included; none is left to open","action":"shred","chain":"84017d94304000f8","prev":"4cf62af1643215a8ba01643f85d36dc0","mac":"6141cc2d859094d5a42c545d1531649c"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 33, '2026-12-20 04:28:09.446038+00', '{"seq":33,"time":"2026-12-20T04:28:09.446038Z","kind":"statement","outcome":"denied","role":"intern","address":"127.0.0.1:45152","columns":["people.ssn"],"statement":"SELECT ssn FROM people","sqlstate":"42501","rule":"grant.reveal","message":"role \"intern\" may not read sealed column people.ssn","hint":"Add people.ssn to roles.intern.reveal in the column map.","chain":"84017d94304000f8","prev":"6141cc2d859094d5a42c545d1531649c","mac":"4fc5b2c61c03dc87b57883aabf8bce4d"}');
INSERT INTO pgseal.audit_log VALUES ('84017d94304000f8', 34, '2026-12-20 04:28:09.454416+00', '{"seq":34,"time":"2026-12-20T04:28:09.454416Z","kind":"config","outcome":"ok","address":"127.0.0.1:17173","action":"stop","chain":"84017d94304000f8","prev":"4fc5b2c61c03dc87b57883aabf8bce4d","mac":"542878ed3363b02d07ae8365a0eebd46"}');
INSERT INTO pgseal.key_uses VALUES ('b25a44850bc2f8c8bf9dfe37f8d500fce8c5de08c1dff27787b810ac3d0980e3', 1);
INSERT INTO pgseal.key_uses VALUES ('a76a4b2d762debf3053a10508855bb10d1a71e41f6af8ce9dbc6dcc8dcf347c9', 1);
INSERT INTO pgseal.key_uses VALUES ('ae9b5f87701a39aa7045935bf71c7c5a524b5c4d93f2208feb3a6e41acc3f318', 1);
INSERT INTO pgseal.key_uses VALUES ('95256d471729a8ede68304b1badf5a950ac92c1f662ccb3cae0cef0f1f5b1392', 1);
INSERT INTO pgseal.key_uses VALUES ('a1c52053752dfef3d46fab386aa4c852d3864af4456fba629e63ab6eeeae3049', 1);
INSERT INTO pgseal.key_uses VALUES ('77fbc92ef36894b9e5f5e88ae86593328059d2489a9aa3e73350925cb5b0d510', 2);
INSERT INTO pgseal.keyring VALUES (true, 1, 16, 8, 1, '\x10356333376464653338666363386631365fa3cbb4af2765623a1e0497873b913890c6c8c8bb1918f5eb96f43086471665cd4458b19aad3462fb3ebf530483da4be08040896737226c5114c7eb', NULL, '\x5d34982dac747dc1c0a2c14614c249f889762da90f30fce56f33035883b1a414');
INSERT INTO pgseal.keys VALUES ('people.ssn', 'data', 'k1', 'retired', 0, 'people.ssn', '\x1035633337646465333866636338663136143566f7785fe7e4d74807da54a3f0d52bff034b33207588288d6a2f4a79f48d4990dd86cfabc1656dc2f9779f2bfc0887d95bf4e837f048da4a9593', 'b25a44850bc2f8c8bf9dfe37f8d500fce8c5de08c1dff27787b810ac3d0980e3', '2026-12-20 04:28:00+00', NULL, 0);
INSERT INTO pgseal.keys VALUES ('people.ssn', 'index', 'i1', 'current', 0, 'people.ssn', '\x103563333764646533386663633866313605c35448eafdfc7637adcae6fabdad890464a657cbac7b0e4b4b34706b3b52a4d13d3b56751b89592c37babeee74d14000731c7453d337a06a5cb042', '4f4272c33964732d52faf9ea6eec947f5f0efde6269a32f85d8aa550b43ea7f5', '2026-12-20 04:28:00+00', NULL, 1);
INSERT INTO pgseal.keys VALUES ('people.email', 'data', 'k1', 'current', 0, 'people.email', '\x10356333376464653338666363386631369483bc8cb6b991861d1d8fd009ae070cd3a3a8825f41e989ee4ee1790b70bac544bf1319bfb74c6390753d904fa1d0c98fe7471ec9919970295ac729', 'a76a4b2d762debf3053a10508855bb10d1a71e41f6af8ce9dbc6dcc8dcf347c9', '2026-12-20 04:28:00+00', NULL, 2);
INSERT INTO pgseal.keys VALUES ('people.email', 'index', 'i1', 'retired', 0, 'people.email', '\x1035633337646465333866636338663136a542c95be67e7f281dc4b78fd794ff801c6a308ed333004b164b6f660d774679948b393c37877a376f192d2d3013b5a1dc266b685270d7ad8768d7ec', 'cc8c49cb88a01c90d12c39ff6c08c5ee383056a4eee49e2beb23a425f8ea49cf', '2026-12-20 04:28:00+00', NULL, 3);
INSERT INTO pgseal.keys VALUES ('people.born', 'data', 'k1', 'current', 0, 'people.born', '\x10356333376464653338666363386631361ad2a2c144d396c862ed09d9e3334ed853420e5c9889dd7ade136bee8b73e9b8073b9fea21013ad7639002d8e452ff3853cc31b734a9b024f0a86898', 'ae9b5f87701a39aa7045935bf71c7c5a524b5c4d93f2208feb3a6e41acc3f318', '2026-12-20 04:28:00+00', NULL, 4);
INSERT INTO pgseal.keys VALUES ('people.born', 'index', 'i1', 'current', 0, 'people.born', '\x1035633337646465333866636338663136a0f0761af5aa5dea5d2a3295334816c26c2fedb4b5d7c6cbce65d37783f21c2edc5eb678925da650c83f6845ff0f20143022f372882c25f493128fc3', '273c9aac181fbe408b0a007ec7f725072dadce008ed2266be05c8b459cf0520c', '2026-12-20 04:28:00+00', NULL, 5);
INSERT INTO pgseal.keys VALUES ('people.salary', 'data', 'k1', 'current', 0, 'pay', '\x10356333376464653338666363386631363b2f6c314e2a588dc25de39b201d58c83a4f4cb0efc25bd65e97cdf7f229b753e3f7dd53fc149d125be6bc89d6637e662f248c9d2cb11b65f2b9af23', '95256d471729a8ede68304b1badf5a950ac92c1f662ccb3cae0cef0f1f5b1392', '2026-12-20 04:28:00+00', NULL, 6);
INSERT INTO pgseal.keys VALUES ('people.salary', 'index', 'i1', 'current', 0, 'pay', '\x1035633337646465333866636338663136f89a7c772344443a4061016d0cfdce04af3d351496b7f60283767b57083f1a59744b6325b25aa514440d6d1e942755ef460a5169ae733d8b9ff50b3d', '666359790a41ccfd027dfa98d6363dabad96c5481cf0790565f311dd2a96d7b8', '2026-12-20 04:28:00+00', NULL, 7);
INSERT INTO pgseal.keys VALUES ('people.extra', 'data', 'k1', 'current', 0, 'people.extra', '\x1035633337646465333866636338663136ba6aaf3d5e720cf8bb130a8a12e60e2caf41270cb9a95b00621abf6e891483356b578816259a30a3ddcf0488669cc087b15f98a3e549ec2cbb4f3a86', 'a1c52053752dfef3d46fab386aa4c852d3864af4456fba629e63ab6eeeae3049', '2026-12-20 04:28:00+00', NULL, 8);
INSERT INTO pgseal.keys VALUES ('people.extra', 'index', 'i1', 'current', 0, 'people.extra', '\x103563333764646533386663633866313611ab2e48123bd769762fefb81e533d5faf3c6181ce7615af2eb79285a00f4a12378b8b895da3361ecaf8a7670f7c579122d1834f5d92f9ece158b93b', '8db85d34378b69bd7c74b7b811c60ce3e14fb0b61ade391b43e43bceaf53657d', '2026-12-20 04:28:00+00', NULL, 9);
INSERT INTO pgseal.keys VALUES ('people.ssn', 'data', 'k2', 'current', 0, 'people.ssn', '\x1035633337646465333866636338663136ea3962eee81f6b13e21e41d69bb18402d9fa69d4f6bd04b55c9a69ad4fb13a8ad36b48a31b48b6b1d179d8eeebca89b84e18893491a3ea9799504410', '77fbc92ef36894b9e5f5e88ae86593328059d2489a9aa3e73350925cb5b0d510', '2026-12-20 04:28:01+00', NULL, 10);
INSERT INTO pgseal.keys VALUES ('people.email', 'index', 'i2', 'current', 0, 'people.email', '\x10356333376464653338666363386631365f9ff1421c0d181b63a963e24ac338c9a9c1094e339dc2b68051d8dfa9c219e4ac4bf1a0632a28a9d9f9f4d14be4583b944e0b10522e24feece7c36b', '3b02c4a6c0e9e9ea7017b9323a2f546c5d7aeacbb16c557ce922ef3eeb83b921', '2026-12-20 04:28:02+00', NULL, 11);
INSERT INTO public.claims VALUES (1, '("\\x026b32b4a84827778a94a1c7b9ddec9c4020d0c5a012bb4986cbdf5edb6f3f7ce4e6a08bf73252fc","\\xb355c0b68a499c65da74272677a3c4b7659695e7c735ecc1d69e0e9234bd1ce6","\\x",0002)');
INSERT INTO public.people VALUES (1, '("\\x026b3178bad446f9c40904be8c58892d230fb4d44bf70794ce9272486470ed1b165fa2c84c6c878a2f82","\\xb22c5d29c07521b5e35b5c3cc01affdd104aa3eb2073ed9329d2f93df88d9130","\\x",0001)', '("\\x026b31a93b3264b1eabe55739ec943cd84a375645981662cf4cb0980ff6facf9fff7d2525dbb71eb421e2440a0f55af9d4","\\x4c575540195daf2b036b4dd310542e3f9c38352a92387054b20dc5796ca0145a","\\x","")', '("\\x0000000001004d10356333376464653338666363386631369208c71573cb1d98127038ebd3e7b71323d406611bd4e8f358cf9b1a53fecd5c4dd0ebbd8dffb15729b0c3316deaee743e14b607484fd57635cb766e201ac695aa3d6aebce5640d60543ec4287b817d81d8a40aad280ad43290ff538317e66b3ba","\\x","\\x","")', '("\\x026b3114ea2bc58cdb2b92c7faffd4faa5e984b567f4914fae5a84c6caedb05387d60d","\\x1006074e88233594fdb5a26fde8c76875206abcbe8c7be4c1bbc5546d1e424ba","\\x","")', '("\\x026b31424875700d12c39d9abc221923e9762d67190a826d4e5603fa7c7aee5558fd3c326b9bb1260f0088ec81","\\xbe8605759f705684a0c761f972ba76ae5a3e631acabc8e8337925f7eb77a76dc","\\x","")', '("\\x026b31ae2be5470034034b1894724acc020edbc5ca386db343dd5604a1f14763a79f22f205ec518f01be73f48eed0724fa0641fe9280351f8464ea77","\\xf527a0d3542bfec01537ea9eb0c48bc411dac1910b948f67e9447bfc81dc39cc","\\x","")');
INSERT INTO public.people VALUES (2, '("\\x026b32f81e898b73ba397700e10d20185235c1522fcf45aea7086037d4a60fb05c2d97f39365d60c9bec","\\xb355c0b68a499c65da74272677a3c4b7659695e7c735ecc1d69e0e9234bd1ce6","\\x",0002)', NULL, '("\\x00000000000000","\\x","\\x","")', NULL, NULL, NULL);
ALTER TABLE ONLY pgseal.apply_markers
    ADD CONSTRAINT apply_markers_pkey PRIMARY KEY (schema_name, table_name, column_name);
ALTER TABLE ONLY pgseal.audit_checkpoints
    ADD CONSTRAINT audit_checkpoints_pkey PRIMARY KEY (chain);
ALTER TABLE ONLY pgseal.audit_log
    ADD CONSTRAINT audit_log_pkey PRIMARY KEY (chain, seq);
ALTER TABLE ONLY pgseal.key_uses
    ADD CONSTRAINT key_uses_pkey PRIMARY KEY (fingerprint);
ALTER TABLE ONLY pgseal.keyring
    ADD CONSTRAINT keyring_pkey PRIMARY KEY (singleton);
ALTER TABLE ONLY pgseal.keys
    ADD CONSTRAINT keys_pkey PRIMARY KEY (name, version);
ALTER TABLE ONLY pgseal.proxies
    ADD CONSTRAINT proxies_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.people
    ADD CONSTRAINT people_pkey PRIMARY KEY (id);
CREATE INDEX audit_log_time ON pgseal.audit_log USING btree ("time");
CREATE UNIQUE INDEX by_email ON public.people USING btree (((email).hash));
COMMENT ON INDEX public.by_email IS 'pgseal:keys {"email":"lower(%s)"}';
CREATE UNIQUE INDEX one_each ON public.people USING btree (((ssn).hash));
COMMENT ON INDEX public.one_each IS 'pgseal:unique';
CREATE INDEX pgseal_claims_ssn_hash ON public.claims USING btree (((ssn).hash));
CREATE INDEX pgseal_people_born_hash ON public.people USING btree (((born).hash));
CREATE INDEX pgseal_people_extra_hash ON public.people USING btree (((extra).hash));
CREATE INDEX pgseal_people_salary_hash ON public.people USING btree (((salary).hash));
CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON pgseal.audit_log FOR EACH STATEMENT EXECUTE FUNCTION pgseal.audit_refuse_change();
CREATE TRIGGER forward_only BEFORE UPDATE ON pgseal.audit_checkpoints FOR EACH ROW WHEN (((new.seq <= old.seq) OR (new.chain <> old.chain))) EXECUTE FUNCTION pgseal.audit_refuse_change();
CREATE TRIGGER keep BEFORE DELETE OR TRUNCATE ON pgseal.audit_checkpoints FOR EACH STATEMENT EXECUTE FUNCTION pgseal.audit_refuse_change();
GRANT USAGE ON SCHEMA pgseal TO PUBLIC;
GRANT SELECT ON TABLE pgseal.apply_markers TO PUBLIC;
