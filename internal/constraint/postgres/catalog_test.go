//go:build unix

package postgres

import (
	"net/url"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	server "github.com/conduitconnectorsp/conduit-connector-sp/internal/test/postgres"
)

const schema = `
	CREATE ROLE nobody LOGIN;
	CREATE EXTENSION btree_gist; CREATE EXTENSION citext;
	CREATE DOMAIN token AS uuid;
	CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
	CREATE SCHEMA "Old";
	CREATE TABLE "Old".logs (); CREATE TABLE logs ();
	CREATE TABLE "user" (
		id int PRIMARY KEY, "E-mail" varchar(50), nick citext UNIQUE, token token UNIQUE INITIALLY DEFERRED, tags jsonb UNIQUE, name text COLLATE nocase UNIQUE,
		shout text GENERATED ALWAYS AS (upper("E-mail")) STORED UNIQUE, boss int DEFAULT 1 REFERENCES "user" ON DELETE SET DEFAULT
	);
	CREATE UNIQUE INDEX ON "user" (lower(trim("E-mail")) text_pattern_ops DESC, boss) INCLUDE (nick) NULLS NOT DISTINCT WHERE nick <> ';)';
	CREATE INDEX ON "user" (boss);
	CREATE TABLE "Old".stays (room int, during daterange, EXCLUDE USING gist (room WITH =, during WITH &&));
	CREATE TABLE parts (a int, b int, c int, PRIMARY KEY (a, b), FOREIGN KEY (c) REFERENCES "user" ON UPDATE SET NULL) PARTITION BY LIST (a);
	CREATE TABLE parts_1 PARTITION OF parts (UNIQUE (c)) FOR VALUES IN (1);
	CREATE TABLE uses (x int, y int, FOREIGN KEY (y, x) REFERENCES parts (b, a) ON DELETE CASCADE INITIALLY DEFERRED);
	CREATE VIEW everybody AS TABLE "user";`

const printed = `"Old".logs: none
"Old".stays: exclude (room with =, during::daterange with &&)
"user": unique ((upper(("E-mail")::text)))
"user": unique (id)
"user": unique (lower(TRIM(BOTH FROM "E-mail")), boss) nulls not distinct where (nick <> ';)'::citext)
"user": unique (name collate nocase)
"user": unique (nick)
"user": unique (tags::jsonb)
"user": unique (token) initially deferred
"user": foreign key (boss) references "user" (id) on delete set default
parts: unique (a, b)
parts: unique (c)
parts: foreign key (c) references "user" (id) on update set null
parts_1: same as parts
public.logs: none
uses: foreign key (y, x) references parts (b, a) on delete cascade initially deferred
`

func open(t *testing.T, address string) *Catalog {
	c, err := New(address)
	is.New(t).NoErr(err)
	t.Cleanup(c.Close)
	return c
}

func TestRead(t *testing.T) {
	is, db := is.New(t), server.Start(t).Create(t, "shop", schema)
	read := func(c *Catalog) string {
		text, err := c.Read(t.Context())
		is.NoErr(err)
		_, err = constraint.Parse(text)
		is.NoErr(err)
		return text
	}
	unprivileged := open(t, strings.Replace(db.URL, "postgres@", "nobody@", 1))
	is.Equal(read(unprivileged), printed)

	db.Run(t, "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE usename = 'nobody'; ALTER TABLE uses ADD UNIQUE (x)")
	is.True(strings.Contains(read(unprivileged), "uses: unique (x)\n"))

	is.True(strings.Contains(read(open(t, db.URL+"&search_path=public")), "\nlogs: same as public.logs\n"))
}

func TestNoErrorHasThePassword(t *testing.T) {
	host, db := kit.FreeAddress(t), server.Start(t).Create(t, "db", "")
	u, err := url.Parse(db.URL)
	is.New(t).NoErr(err)
	t.Setenv("PGHOST", u.Query().Get("host")) // where an address without a host leads
	t.Setenv("PGUSER", "postgres")
	for _, address := range []string{
		"postgres://u:secret@" + host + "/db",
		"postgres://u@" + host + "/db?password=secret",
		"postgres://u:secret@" + host + "/db?sslmode=wrong",
		"postgres://u:secret%zz@" + host + "/db",
		"postgres://" + host + "/secret@" + host + "/db",
		"postgres://" + host + "?secret@" + host + "/db",
		"postgress://u:secret@" + host + "/db",
		"postgresql+psycopg://u:secret@" + host + "/db?sslmode=disable",
		"'postgres://u:secret@" + host + "/db?sslmode=disable'",
		"host=/nowhere password=top secret",
		"host=/nowhere password=top secret user=u",
	} {
		c, err := New(address)
		if err == nil {
			_, err = c.Read(t.Context())
		}
		if err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", address, err)
		}
	}
}
