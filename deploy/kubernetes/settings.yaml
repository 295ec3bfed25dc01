# What both services are told. docs/operations.md lists the secrets that these files come from.
apiVersion: v1
kind: ConfigMap
metadata:
  name: hostcap
data:
  HOSTCAP_HEALTH_ADDRESS: 0.0.0.0:8086
  HOSTCAP_METRICS_ADDRESS: 0.0.0.0:9464
  HOSTCAP_TLS_CERT: /etc/hostcap/tls/tls.crt
  HOSTCAP_TLS_KEY: /etc/hostcap/tls/tls.key
  HOSTCAP_READ_TOKENS_FILE: /etc/hostcap/secrets/read-tokens
  HOSTCAP_WRITE_TOKENS_FILE: /etc/hostcap/secrets/write-tokens
  HOSTCAP_DATABASE_URL_FILE: /etc/hostcap/secrets/database-url
  # The authority that sslmode=verify-full checks the database's certificate against.
  PGSSLROOTCERT: /etc/hostcap/secrets/database-ca.crt
  HOSTCAP_DRAIN_SECONDS: "25"
