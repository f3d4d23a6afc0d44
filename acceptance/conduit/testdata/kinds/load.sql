-- Random statements over few values. Those that the source refuses are left out.
CREATE FUNCTION pg_temp.up_to(n integer) RETURNS integer LANGUAGE sql AS 'SELECT 1 + floor(random() * n)';

DO $$ DECLARE a integer; b integer; c integer; BEGIN
    PERFORM setseed(0.25);
    FOR n IN 1..4000 LOOP
        SELECT pg_temp.up_to(40), pg_temp.up_to(40), pg_temp.up_to(3) INTO a, b, c;
        BEGIN
            CASE pg_temp.up_to(24)
            WHEN 1, 2 THEN INSERT INTO "Users" VALUES (a, (ARRAY['a', 'A', 'É'])[c] || b, 'nick' || b % 9, c = 1);
            WHEN 3 THEN UPDATE "Users" SET "Email" = 'A' || b WHERE id = a;
            WHEN 4 THEN UPDATE "Users" SET active = NOT active WHERE id = a;
            WHEN 5 THEN DELETE FROM "Users" WHERE id = a AND c = 1;
            WHEN 6 THEN INSERT INTO regions VALUES (a % 8, 'c' || c, b % 3);
            WHEN 7 THEN UPDATE regions SET country = 'C' || c WHERE id = a;
            WHEN 8 THEN DELETE FROM regions WHERE id = a;
            WHEN 9, 10 THEN INSERT INTO orders SELECT a, b, number, country FROM regions WHERE id = b % 8;
            WHEN 11 THEN UPDATE orders SET user_id = b WHERE id = a AND c = 1;
            WHEN 12 THEN DELETE FROM orders WHERE id = a AND c = 1;
            WHEN 13, 14, 15 THEN INSERT INTO lines VALUES (n, a, c);
            WHEN 16 THEN UPDATE lines SET order_id = b WHERE order_id = a AND place = c;
            WHEN 17 THEN INSERT INTO folders VALUES (a, CASE c WHEN 1 THEN a ELSE b END, md5(b::text)::uuid);
            WHEN 18 THEN UPDATE folders SET parent = b WHERE id = a;
            WHEN 19 THEN DELETE FROM folders WHERE id = a;
            WHEN 20, 21 THEN INSERT INTO stays VALUES (a, c, date '2026-01-01' + b);
            WHEN 22 THEN DELETE FROM stays WHERE id = a;
            ELSE INSERT INTO events VALUES (n, a);
            END CASE;
        EXCEPTION WHEN integrity_constraint_violation THEN NULL;
        END;
        COMMIT;
    END LOOP;
END $$;
