#!/usr/bin/env bash
# Brings docker-compose.yml up both ways, publishes and receives, and cuts each NATS server off the
# network in turn. It takes the variables of docs/docker.md, and removes all that it made.
set -euo pipefail
cd "$(dirname "$0")/../.."

export COMPOSE_PROJECT_NAME=twigwire-check-$$
# Port 0 is any free port.
export TWIGWIRE_PORT=0 BROKER_1_PORT=0 BROKER_2_PORT=0 PROMETHEUS_PORT=0
unset TWIGWIRE_ADMIN_TOKEN

compose() {
    if docker compose version &>/dev/null; then docker compose "$@"; else docker-compose "$@"; fi
}
finish() {
    [[ $1 == 0 ]] || compose --profile cluster logs --tail 30
    compose --profile cluster down --volumes --rmi local
}
trap 'finish $?' EXIT

# eventually COMMAND…: repeats it until it succeeds, for two minutes at most.
eventually() {
    local deadline=$((SECONDS + 120))
    until "$@"; do
        ((SECONDS < deadline)) || { echo "gave up on: $*" >&2; return 1; }
        sleep 1
    done
}
is_healthy() {
    [[ $(docker inspect --format '{{.State.Health.Status}}' "$(compose ps -q "$1")") == healthy ]]
}
# request SERVICE PORT PATH CURL-ARGUMENT…
request() {
    curl --silent --noproxy '*' --fail --max-time 30 "${@:4}" "http://$(compose port "$1" "$2")$3"
}
# publish BROKER N: stores document N, which must get that number.
publish() {
    request "$1" 7171 /v1/streams/check/documents -H "Idempotency-Key: $2" -d "<n>$2</n>" |
        grep "\"last_seq\":$2"
}
# receives BROKER N: a subscriber gets documents 1 to N, in order.
receives() {
    compose exec -T "$1" timeout 60 twigwire subscribe --stream check --xpath /n --from start -n "$2" |
        sed -n 's/.*<n>\(.*\)<\/n>.*/\1/p' | diff - <(seq "$2")
}
scrapes_both() {
    request prometheus 9090 /api/v1/query --data-urlencode 'query=sum(up)' | grep -q '"2"]'
}

echo "== one broker"
compose up --detach --build
eventually is_healthy twigwire
[[ $(compose exec -T twigwire id -u) == 10001 ]]
request twigwire 7171 /v1/subscriptions | grep '"name"' >/dev/null
publish twigwire 1
compose down
compose up --detach
eventually is_healthy twigwire
publish twigwire 2
receives twigwire 2
compose down

echo "== a cluster"
compose --profile cluster up --detach --build --scale twigwire=0
eventually is_healthy broker-1
eventually is_healthy broker-2
publish broker-1 1
receives broker-2 1
eventually scrapes_both
for n in 1 2 3; do
    server=$(compose ps -q "nats-$n")
    docker network disconnect "${COMPOSE_PROJECT_NAME}_nats" "$server"
    started=$SECONDS
    eventually publish broker-1 $((2 * n))
    eventually publish broker-2 $((2 * n + 1))
    echo "with nats-$n cut off, both brokers took a publish within $((SECONDS - started)) s"
    eventually receives broker-1 $((2 * n + 1))
    docker network connect --alias "nats-$n" "${COMPOSE_PROJECT_NAME}_nats" "$server"
    # A new stream needs all three servers, so this waits until the server is back.
    eventually request broker-1 7171 "/v1/streams/back-$n" -X PUT -d '{}' -o /dev/null
done
receives broker-2 7
echo "== passed"
