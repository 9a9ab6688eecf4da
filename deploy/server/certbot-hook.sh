#!/usr/bin/env bash
# For certbot's --deploy-hook: hands the pages their certificate. A running server takes it up.
set -euo pipefail
umask 077
keys=/var/lib/pacewire/study/keys

hand_over() {
    # Written as the service's user, since that user controls the folder.
    runuser -u pacewire -- tee "$keys/$2" <"${RENEWED_LINEAGE:?}/$1" >/dev/null
}
hand_over privkey.pem pages.key
hand_over fullchain.pem pages.crt
