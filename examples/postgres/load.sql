-- A shop at work, the same each time. For more than 500 orders, run psql with -v orders=5000.
\if :{?orders} \else \set orders 500 \endif
SET shop.orders = :orders;

DO $$
DECLARE
    customer bigint;
    product  integer;
    known    bigint := 0;
BEGIN
    PERFORM setseed(0.5);
    INSERT INTO products SELECT n, 'sku-' || n, 100000 FROM generate_series(1, 100) n;
    COMMIT;

    FOR n IN 1..current_setting('shop.orders')::int LOOP
        IF known = 0 OR random() < 0.3 THEN
            known := known + 1;
            customer := known;
            INSERT INTO customers VALUES (customer, customer || '@example.com', 'customer ' || customer);
        ELSE
            customer := 1 + floor(random() * known);
        END IF;

        -- An order has one to four lines. One in ten is for the most popular product.
        INSERT INTO orders VALUES (n, customer, 'open');
        FOR line IN 0..floor(random() * 4) LOOP
            product := 1 + floor(100 * random() ^ 2);
            INSERT INTO lines VALUES (4 * n + line, n, product, 1) ON CONFLICT DO NOTHING;
            UPDATE products SET stock = stock - 1 WHERE id = product AND FOUND;
        END LOOP;
        COMMIT;

        UPDATE orders SET status = 'shipped' WHERE id = n - 20;
        IF n % 10 = 0 THEN -- a cancellation, which takes the lines with it
            DELETE FROM orders WHERE id = n - 3;
        END IF;
        IF n % 50 = 0 THEN -- an address passes to a new customer
            UPDATE customers SET email = 'former ' || email WHERE id = known;
            INSERT INTO customers SELECT known + 1, substr(email, 8), 'successor' FROM customers WHERE id = known;
            known := known + 1;
        END IF;
        COMMIT;
    END LOOP;
END $$;
