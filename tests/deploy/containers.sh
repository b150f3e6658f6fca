#!/usr/bin/env bash
# `make test-containers`: builds the image, and runs it alone and in the compose stack.
# It needs Docker Compose 2.24.4 or later, and curl. It has a project, ports and settings of its
# own, so it leaves alone a stack that you are running, and your .env.
set -euo pipefail
cd "$(dirname "$0")/../.."
unset "${!PACER_@}"

project=pacer-test-$$ key=test-$RANDOM$RANDOM$RANDOM scratch=$(mktemp -d)
printf 'PACER_API_KEY=%s\nPACER_KEY_PREFIX=test\n' "$key" >"$scratch/env"
cat >"$scratch/ports.yml" <<'END'
services:
  pacer: {ports: !override ["127.0.0.1::8000"]}
  prometheus: {ports: !override ["127.0.0.1::9090"]}
  grafana: {ports: !override ["127.0.0.1::3000"]}
END

compose() {
  docker compose --project-name "$project" --env-file "$scratch/env" \
    --file docker-compose.yml --file "$scratch/ports.yml" "$@"
}

clean_up() {
  [ $? = 0 ] || compose logs --tail 30
  docker rm --force "$project" >/dev/null 2>&1 || true
  docker volume rm --force "$project" >/dev/null
  compose down --volumes
  # Not by `down --rmi`, which fails when it removes one image by several names at once.
  docker image ls --format '{{.Repository}}' "$project-*" | xargs -r -n 1 docker image rm >/dev/null
  rm -r "$scratch"
}
trap clean_up EXIT

ask() { # METHOD PATH [BODY], of the pacer at $address
  curl --silent --show-error --fail --noproxy '*' --max-time 30 --request "$1" \
    --header "Authorization: Bearer $key" --data "${3:-}" "http://$address$2"
}

expect() { # WHAT PATTERN COMMAND...: the command's output matches within two minutes
  local what=$1 pattern=$2 deadline=$((SECONDS + 120)) output
  shift 2
  until output=$("$@" 2>&1) && [[ $output =~ $pattern ]]; do
    ((SECONDS < deadline)) || { echo "FAILED: $what: ${output:0:2000}" && exit 1; }
    sleep 1
  done
  echo "ok: $what"
}

win() {
  ask POST /v1/spend '{"campaign_id": "kept", "auction_id": "a", "won": true, "price_cpm": 2500}'
}

spend() {
  expect "a campaign is created" '"id":"kept"' ask PUT /v1/campaigns/kept '{"daily_budget": 100}'
  expect "it bids" '"bid_cpm":[1-9]' \
    ask POST /v1/bid '{"campaign_id": "kept", "auction_id": "a", "value_cpm": 9000}'
  expect "its win is booked" '"booked"' win
}

spend_is_kept() {
  expect "the spend is kept" '"total":\{"spent":2\.5,' ask GET /v1/campaigns/kept
  expect "the win is remembered" '"duplicate"' win
}

run_alone() {
  docker run --detach --name "$project" --env-file "$scratch/env" --publish 127.0.0.1::8000 \
    --volume "$project:/data" "$project-pacer" >/dev/null
  expect "the image is healthy" '^healthy$' \
    docker inspect --format '{{.State.Health.Status}}' "$project"
  address=$(docker port "$project" 8000)
}

stop_alone() {
  docker stop "$project" >/dev/null
  docker rm "$project" >/dev/null
}

up() {
  compose up --detach --wait --wait-timeout 300 "${services[@]}"
  address=$(compose port pacer 8000)
}

exported() {
  compose exec -T export sh -c 'cat /charges/*.csv | grep -c ",kept,"'
}

services=(pacer nightly export traffic prometheus)
if compose pull --policy missing grafana; then
  services+=(grafana)
else
  left_out=", but for Grafana, whose image could not be pulled"
fi
compose build pacer # first, so that the others find its layers
compose build

echo "== The image alone, with its embedded server"
run_alone
spend
stop_alone
run_alone
spend_is_kept
stop_alone

echo "== The compose stack"
up
spend
expect "the demo's traffic wins" 'outcome="booked"\} [1-9][0-9]' ask GET /metrics
expect "the nightly job works on the service's keys" \
  'pacer_nightly_last_success_timestamp_seconds [1-9]' ask GET /metrics
expect "Prometheus scrapes the service" '"job":"pacer".*"1"\]' \
  compose exec -T prometheus wget -q -O - 'http://127.0.0.1:9090/api/v1/query?query=up'
expect "the charge is exported" '^1$' exported
compose down
up
spend_is_kept
expect "the charge is still exported, once" '^1$' exported

echo "The containers passed${left_out:-}."
