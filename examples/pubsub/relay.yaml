# Takes the readings whose topic begins with "temp", and publishes them again under "seen/".
version: "2.2"
pipelines:
  - id: relay
    status: running
    connectors:
      - id: in
        type: source
        plugin: standalone:sp
        settings:
          protocol: sub
          urls: tcp://127.0.0.1:5592
          mode: dial
          topics: temp
          topic.delimiter: " "
          format: json
      - id: out
        type: destination
        plugin: standalone:sp
        settings:
          protocol: pub
          urls: tcp://127.0.0.1:5593
          mode: listen
          topic: 'seen/{{ index .Metadata "opencdc.collection" }}'
          topic.delimiter: "|"
