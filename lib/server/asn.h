/* What the server knows of AS numbers. Any helper thread. */
#pragma once

#include <jansson.h>

#include "server/server.h"

/** The result on record for @p ip as an object to json_decref(), or NULL. Asks nobody. */
json_t *asn_known(struct server *server, const struct ip *ip);
