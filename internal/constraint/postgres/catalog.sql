-- Lists a database's constraints in the form that package constraint parses. It needs Postgres 12 and no privileges.
BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;
-- The text of an expression needs a lock on its table, which a migration may hold.
SET LOCAL lock_timeout = '10s';
SET LOCAL jit = off;

WITH tables AS (
    -- A name is short if it can mean only one table. A partition has the constraints of its whole tree.
    SELECT c.oid, coalesce(pg_partition_root(c.oid)::oid, c.oid) AS root, quote_ident(c.relname) AS short,
        count(*) OVER (PARTITION BY c.relname) > 1 AS ambiguous, pg_table_is_visible(c.oid) AS visible,
        CASE WHEN count(*) OVER (PARTITION BY c.relname) = 1 AND pg_table_is_visible(c.oid) THEN ''
            ELSE quote_ident(n.nspname) || '.' END || quote_ident(c.relname) AS name
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f') AND c.relpersistence <> 't' AND n.nspname NOT IN ('pg_catalog', 'information_schema')
), columns AS NOT MATERIALIZED (
    -- A type or a collation is spelled out if equal values may look different in it. The term is then not understood.
    SELECT a.attrelid, a.attnum,
        CASE WHEN a.attgenerated = '' THEN quote_ident(a.attname)
            ELSE (SELECT '(' || pg_get_expr(adbin, adrelid) || ')' FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum) END
        || CASE WHEN t.typcategory IN ('B', 'D', 'E', 'I', 'N', 'S', 'V') OR t.typoutput::text IN ('uuid_out', 'byteaout', 'macaddr_out') THEN ''
            ELSE '::' || format_type(t.oid, NULL) END AS term,
        a.attcollation
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
), collations AS (
    SELECT oid, ' collate ' || quote_ident(collname) AS suffix FROM pg_collation WHERE NOT collisdeterministic
), indexes AS (
    SELECT i.indrelid AS oid,
        CASE WHEN i.indisexclusion THEN 'exclude (' ELSE 'unique (' END
        || (SELECT string_agg(
                CASE WHEN i.indkey[k] = 0 THEN pg_get_indexdef(i.indexrelid, k + 1, true)
                    ELSE (SELECT term FROM columns WHERE attrelid = i.indrelid AND attnum = i.indkey[k]) END
                || coalesce((SELECT suffix FROM collations WHERE oid = i.indcollation[k]), '')
                || coalesce((SELECT ' with ' || o.oprname FROM pg_constraint x JOIN pg_operator o ON o.oid = x.conexclop[k + 1]
                    WHERE i.indisexclusion AND x.conrelid = i.indrelid AND x.conindid = i.indexrelid), ''),
                ', ' ORDER BY k)
            FROM generate_series(0, i.indnkeyatts - 1) k) || ')'
        -- Only Postgres 15 and later have this column.
        || CASE WHEN to_jsonb(i) ->> 'indnullsnotdistinct' = 'true' THEN ' nulls not distinct' ELSE '' END
        || coalesce(' where (' || pg_get_expr(i.indpred, i.indrelid, true) || ')', '')
        || CASE WHEN EXISTS (SELECT FROM pg_constraint WHERE conrelid = i.indrelid AND conindid = i.indexrelid AND contype <> 'f' AND condeferred)
            THEN ' initially deferred' ELSE '' END AS definition
    FROM pg_index i JOIN tables t ON t.oid = i.indrelid JOIN pg_class c ON c.oid = i.indexrelid
    WHERE (i.indisunique OR i.indisexclusion) AND NOT c.relispartition
), actions (code, words) AS (
    VALUES ('c'::"char", 'cascade'), ('n', 'set null'), ('d', 'set default')
), foreign_keys AS (
    SELECT x.conrelid AS oid,
        'foreign key (' || terms.child || ') references ' || root.name || ' (' || terms.parent || ')'
        || coalesce(' on delete ' || (SELECT words FROM actions WHERE code = x.confdeltype), '')
        || coalesce(' on update ' || (SELECT words FROM actions WHERE code = x.confupdtype), '')
        || CASE WHEN x.condeferred THEN ' initially deferred' ELSE '' END AS definition
    FROM pg_constraint x JOIN tables parent ON parent.oid = x.confrelid JOIN tables root ON root.oid = parent.root,
        LATERAL (
            SELECT string_agg(f.term, ', ' ORDER BY k.n) AS child,
                string_agg(t.term || coalesce((SELECT suffix FROM collations WHERE oid = t.attcollation), ''), ', ' ORDER BY k.n) AS parent
            FROM unnest(x.conkey, x.confkey) WITH ORDINALITY k (child, parent, n)
            JOIN columns f ON f.attrelid = x.conrelid AND f.attnum = k.child
            JOIN columns t ON t.attrelid = x.confrelid AND t.attnum = k.parent
        ) terms
    WHERE x.contype = 'f' AND x.conparentid = 0
), constraints AS (
    SELECT t.root, c.rank, c.definition
    FROM (SELECT oid, 1 AS rank, definition FROM indexes UNION ALL SELECT oid, 2, definition FROM foreign_keys) c JOIN tables t USING (oid)
)
SELECT name || ': ' || definition FROM (
    SELECT t.name, c.rank, coalesce(c.definition, 'none') AS definition FROM tables t LEFT JOIN constraints c ON c.root = t.oid WHERE t.root = t.oid
    UNION
    SELECT t.name, 0, 'same as ' || root.name FROM tables t JOIN tables root ON root.oid = t.root WHERE t.root <> t.oid
    UNION
    -- A search path decides between tables of one name only if somebody has chosen it.
    SELECT short, 0, 'same as ' || name FROM tables WHERE ambiguous AND visible AND (SELECT source <> 'default' FROM pg_settings WHERE name = 'search_path')
) lines
ORDER BY name COLLATE "C", rank, definition COLLATE "C";

COMMIT;
