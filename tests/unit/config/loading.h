/* Loads configurations for the tests and keeps the messages. */
#pragma once

#include "config/config.h"
#include "support/unit.h"

/** Ends a configuration that would otherwise be warned of having no server. */
#define UPSTREAM "\nserver 192.0.2.53\n"

/** Loads @p text as /etc/dns/t.conf. The configuration lasts until the test ends. */
const struct config *try_load(const char *text);
const struct config *try_load_file(const char *path);
/** Like try_load(), and fails the test if there is any message. */
const struct config *load(const char *text);

/** All that the last load reported, a message a line. */
const char *messages(void);
const struct diag *last_diag(void);
void assert_reported(const char *part);

void assert_ip(const struct ip *ip, const char *expected);
void assert_prefix(const struct ip_prefix *prefix, const char *expected);
void assert_endpoint(const struct endpoint *endpoint, const char *expected);
