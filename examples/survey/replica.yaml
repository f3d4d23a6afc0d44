# One replica of broadcast.yaml. It replies once it has written the record.
version: "2.2"
pipelines:
  - id: replica
    status: running
    connectors:
      - id: in
        type: source
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:5582
          mode: dial
          protocol: respondent
          survey.reply: written
      - id: results
        type: destination
        plugin: builtin:file
        settings:
          path: results.txt
          sdk.record.format: template
          sdk.record.format.options: '{{ printf "%s" .Payload.After }}'
