-- Run this in both databases.
CREATE TABLE customers (
    id    bigint PRIMARY KEY,
    email text   NOT NULL UNIQUE,
    name  text   NOT NULL
);

CREATE TABLE products (
    id    integer PRIMARY KEY,
    sku   text    NOT NULL UNIQUE,
    stock integer NOT NULL
);

CREATE TABLE orders (
    id          bigint PRIMARY KEY,
    customer_id bigint NOT NULL REFERENCES customers,
    status      text   NOT NULL
);
CREATE INDEX ON orders (customer_id);

CREATE TABLE lines (
    id         bigint  PRIMARY KEY,
    order_id   bigint  NOT NULL REFERENCES orders ON DELETE CASCADE,
    product_id integer NOT NULL REFERENCES products,
    quantity   integer NOT NULL,
    UNIQUE (order_id, product_id)
);

-- The source then sends each changed row as it was, which says what values it gives up.
ALTER TABLE customers REPLICA IDENTITY FULL;
ALTER TABLE products  REPLICA IDENTITY FULL;
ALTER TABLE orders    REPLICA IDENTITY FULL;
ALTER TABLE lines     REPLICA IDENTITY FULL;
