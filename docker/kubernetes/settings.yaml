# What the workers and the backfill share. They also need a Secret, which is not kept in a file:
#
#   kubectl create secret generic nebula-connect --from-literal=api-password=... --from-literal=nebula-password=...
apiVersion: v1
kind: ConfigMap
metadata:
  name: nebula-connect
data:
  KAFKA_BROKERS: kafka:9092
  NEBULA_ADDRESS: graphd:9669
  HIVE_SERVER: hiveserver:10000
