/* JSON as people write it: with comments and trailing commas. Any thread. */
#pragma once

#include <jansson.h>

#include "base/error.h"

/**
 * Parses UTF-8 text (see text_decode()) that may hold //, # and block comments and trailing
 * commas. A repeated key is an error. Errors read "NAME:LINE: cause".
 * @return A value for json_decref(), or NULL.
 */
json_t *json_text_parse(const char *name, const char *text, size_t size, struct error *error);
