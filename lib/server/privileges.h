/* Giving up root. */
#pragma once

#include "base/error.h"

/** Becomes @p user for good, in every thread. Nothing happens if the process is that user. */
int privileges_drop(const char *user, struct error *error);
