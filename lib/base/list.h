/* An intrusive, circular, doubly linked list. The head is a node that holds no item. */
#pragma once

#include "base/util.h"

struct list {
	struct list *prev, *next;
};

static inline void list_init(struct list *head)
{
	head->prev = head->next = head;
}

static inline bool list_is_empty(const struct list *head)
{
	return head->next == head;
}

static inline void list_append(struct list *head, struct list *node)
{
	node->prev = head->prev;
	node->next = head;
	head->prev->next = node;
	head->prev = node;
}

/** Leaves @p node as an empty list, so removing it again is harmless. */
static inline void list_remove(struct list *node)
{
	node->prev->next = node->next;
	node->next->prev = node->prev;
	list_init(node);
}

/** Removes and returns the first node, or NULL. */
static inline struct list *list_take(struct list *head)
{
	struct list *node = head->next;

	if (node == head)
		return NULL;
	head->next = node->next;
	node->next->prev = head;
	list_init(node);
	return node;
}

/** The body may remove @p node, but no other. */
#define LIST_EACH(node, head)                                                                      \
	for (struct list * (node) = (head)->next, *node##_next = (node)->next; (node) != (head);   \
	     (node) = node##_next, node##_next = (node)->next)
