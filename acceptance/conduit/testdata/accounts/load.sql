-- Changes that leave a wrong copy unless each row's are written in order.
DO $$ BEGIN
    -- 100 rows, each updated 30 times.
    FOR n IN 1..100 LOOP
        INSERT INTO accounts VALUES (n, 'owner ' || n, 0);
        FOR step IN 1..30 LOOP
            UPDATE accounts SET balance = step WHERE id = n;
        END LOOP;
        COMMIT;
    END LOOP;

    -- 200 rows that come and go.
    FOR n IN 1001..1200 LOOP
        INSERT INTO accounts VALUES (n, 'guest', 0);
        DELETE FROM accounts WHERE id = n;
        COMMIT;
    END LOOP;
END $$;
