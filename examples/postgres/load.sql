-- Changes that leave a wrong copy unless each row's are written in order.

-- 100 rows, each updated 30 times.
INSERT INTO accounts SELECT id, 'owner ' || id, 0 FROM generate_series(1, 100) id;
SELECT 'UPDATE accounts SET balance = balance + 1' FROM generate_series(1, 30) \gexec

-- 200 rows that come and go.
INSERT INTO accounts SELECT id, 'guest', 0 FROM generate_series(1001, 1200) id;
DELETE FROM accounts WHERE owner = 'guest';
