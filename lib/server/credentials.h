/* Tries the keys, secrets and authorities that a configuration names, without starting anything. */
#pragma once

#include "base/error.h"

struct config;

/** A file that is closed to the caller gets only a warning: the server may well run as another. */
void credentials_check(const struct config *config, struct diag *diag);
