/* The shared secret of a control socket or HTTP server. Any thread. */
#pragma once

#include "base/error.h"

#define SECRET_MAX 1024

/** The first line of @p path that is not blank, without blanks at its ends. The caller frees it. */
char *secret_read(const char *path, struct error *error);

/** Takes the same time wherever the two differ. */
bool secret_matches(const char *secret, const char *offered);
