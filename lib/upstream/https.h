/* Queries over HTTPS (RFC 8484): POST requests multiplexed over HTTP/2, by libcurl. */
#pragma once

#include "upstream/channel.h"

struct channel *https_channel_new(struct peer *peer);
