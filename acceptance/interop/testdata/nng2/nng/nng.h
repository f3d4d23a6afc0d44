// Stands in for the one header of NNG 2, which Debian does not have, as far as the example worker uses it.
#include <stddef.h>

#define NNG_MAJOR_VERSION 2
enum { NNG_EINVAL = 3, NNG_FLAG_NONBLOCK = 2 };
typedef struct { unsigned id; } nng_socket;
typedef struct nng_msg nng_msg;

int nng_init(const void *params);
int nng_rep0_open(nng_socket *);
int nng_dial(nng_socket, const char *url, void *dialer, int flags);
int nng_recvmsg(nng_socket, nng_msg **, int flags);
int nng_sendmsg(nng_socket, nng_msg *, int flags);
size_t nng_msg_len(const nng_msg *);
void *nng_msg_body(nng_msg *);
void nng_msg_clear(nng_msg *);
void nng_msleep(int);
const char *nng_strerror(int);
