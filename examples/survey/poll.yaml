# Polls a fleet, and writes each reply as a record with sp.peer and sp.survey.id.
#   nngcat --respondent --dial tcp://127.0.0.1:5581 --data 'load 0.42'
version: "2.2"
pipelines:
  - id: poll
    status: running
    connectors:
      - id: fleet
        type: source
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:5581
          protocol: surveyor
          survey.body: load?
          survey.interval: 2s
      - id: results
        type: destination
        plugin: builtin:file
        settings:
          path: results.txt
