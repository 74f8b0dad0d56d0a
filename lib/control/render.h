/* JSON values as text for people. Any thread. */
#pragma once

#include <jansson.h>

#include "base/strbuf.h"

/** Appends whole lines, laid out as control_reply() describes, with control characters escaped. */
void render_text(struct strbuf *out, json_t *value);
