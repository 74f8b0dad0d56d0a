#include "upstream/transport.h"

void transport_prefetch(struct transport_query *const *queries, unsigned count)
{
	prefetch_chain *prefetch = count > 1 ? queries[0]->listener->prefetch : NULL;

	for (unsigned depth = 0, goes_on = prefetch != NULL; goes_on; depth++) {
		goes_on = false;
		for (unsigned i = 0; i < count; i++)
			goes_on |= prefetch(queries[i], depth);
	}
}

size_t transport_write_query(const struct transport_query *query,
			     uint8_t out[DNS_UPSTREAM_QUERY_MAX])
{
	return dns_write_query_with(out, query->id, &query->question, &query->options);
}

/* The link that points at the query, or else the NULL that ends its chain. */
static struct transport_query **find_link(struct transport_client *client, const void *carrier,
					  uint16_t id)
{
	struct transport_query **link =
		&client->peer->context->queries_by_id[id % UPSTREAM_ID_CHAINS];

	while (*link && ((*link)->id != id || (*link)->carrier != carrier))
		link = &(*link)->next_in_chain;
	return link;
}

void transport_assign_id(struct transport_client *client, struct transport_query *query,
			 void *carrier)
{
	struct transport_query **link;

	do {
		query->id = (uint16_t)network_random(peer_network(client->peer));
		link = find_link(client, carrier, query->id);
	} while (*link);
	query->carrier = carrier;
	query->next_in_chain = NULL;
	*link = query;
}

void transport_release_id(struct transport_client *client, struct transport_query *query)
{
	if (query->carrier)
		*find_link(client, query->carrier, query->id) = query->next_in_chain;
	query->carrier = NULL;
	list_remove(&query->node);
}

struct transport_query *transport_find(struct transport_client *client, const void *carrier,
				       uint16_t id)
{
	return *find_link(client, carrier, id);
}

void transport_deliver(struct transport_client *client, const void *carrier, const uint8_t *message,
		       size_t size)
{
	if (size < DNS_HEADER_SIZE) {
		PEER_COUNT(client->peer, malformed);
		return;
	}
	struct transport_query *query =
		transport_find(client, carrier, load_be16(message + DNS_AT_ID));

	if (query)
		query->listener->reply(query, message, size);
	else
		PEER_COUNT(client->peer, mismatched);
}
