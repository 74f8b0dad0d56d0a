/* Padding (RFC 7830), which keeps the size of an encrypted reply from betraying the name. */
#pragma once

#include "base/util.h"
#include "dns/protocol.h"

#define PADDING_BLOCK 468 /**< As RFC 8467 advises for responses. */

/** Whether @p query is padded itself, which is how a client asks for it. */
bool padding_wanted(const uint8_t *query, size_t size);

/**
 * Copies @p reply to @p out, padded to a multiple of PADDING_BLOCK. It stays as it is unless it
 * ends with an OPT record and has room to grow. @return The size of the copy.
 */
size_t padding_add(const uint8_t *reply, size_t size, uint8_t out[DNS_MESSAGE_MAX]);
