-- Each kind of key and index that Conduit's Postgres source can read, for both databases.
CREATE EXTENSION btree_gist;
CREATE SCHEMA sales;

CREATE TABLE "Users" (id integer PRIMARY KEY, "Email" text NOT NULL, nick varchar(20) NOT NULL, active boolean NOT NULL);
CREATE UNIQUE INDEX ON "Users" (lower("Email"));
CREATE UNIQUE INDEX ON "Users" (nick) INCLUDE (active) WHERE active;

CREATE TABLE regions (id integer PRIMARY KEY, country varchar(2) NOT NULL, number numeric(6, 2) NOT NULL, UNIQUE (country, number));

CREATE TABLE sales.orders (
    id bigint PRIMARY KEY, user_id bigint NOT NULL REFERENCES "Users" ON DELETE CASCADE, number integer NOT NULL, country text NOT NULL,
    FOREIGN KEY (number, country) REFERENCES regions (number, country) ON UPDATE CASCADE
);
CREATE TABLE lines (id integer PRIMARY KEY, order_id integer NOT NULL REFERENCES sales.orders ON DELETE CASCADE, place smallint NOT NULL, UNIQUE (order_id, place));
CREATE TABLE folders (id integer PRIMARY KEY, parent integer NOT NULL REFERENCES folders, token uuid NOT NULL UNIQUE DEFERRABLE);
CREATE TABLE stays (
    id integer PRIMARY KEY, room integer NOT NULL, day date NOT NULL,
    EXCLUDE USING gist (room WITH =, daterange(day, day + 3) WITH &&)
);
CREATE TABLE events (id integer PRIMARY KEY, user_id integer NOT NULL REFERENCES "Users" ON DELETE CASCADE) PARTITION BY HASH (id);
CREATE TABLE events_0 PARTITION OF events FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE events_1 PARTITION OF events FOR VALUES WITH (MODULUS 2, REMAINDER 1);

DO $$ DECLARE t regclass; BEGIN
    FOR t IN SELECT relid FROM pg_stat_user_tables LOOP
        EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', t);
    END LOOP;
    EXECUTE format('ALTER DATABASE %I SET search_path = public, sales', current_database());
END $$;
