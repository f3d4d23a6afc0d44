# Copies the shop in one pipeline. "conduit-connector-sp split shop.yaml" spreads it.
version: "2.2"
pipelines:
  - id: shop
    status: running
    connectors:
      - id: changes
        type: source
        plugin: builtin:postgres
        settings:
          url: ${SOURCE_URL}
          tables: customers,products,orders,lines
          cdcMode: logrepl
      - id: copy
        type: destination
        plugin: builtin:postgres
        settings:
          url: ${TARGET_URL}
