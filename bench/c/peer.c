// The C peers of the benchmark. It takes the arguments and prints the figures of
// bench/peer, which describes them. Build it with one of -DNNG, -DNANOMSG and
// -DZMQ, or with none for a bare socket.
//
//   peer VARIANT ROLE URL BACK_URL SIZE SECONDS
#define _GNU_SOURCE
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define KERNEL_BUFFER (1 << 20)
#define WARM_UP 0.2
#define MAX_SAMPLES (1 << 22)
#define PIPELINE 64
#define REQUEST_ID 4
#define READ_AHEAD 2048

// MANY is a REQ socket that may have many requests open: a raw one, or a DEALER.
enum kind { PULL, PUSH, PUB, SUB, REP, REQ, MANY };
#define LISTENS(kind) ((kind) == PULL || (kind) == PUB || (kind) == REP)

static const char *variant;
#define HAS(word) (strstr(variant, word) != NULL)

static void check(int ok, const char *what) {
	if (!ok) {
		perror(what);
		exit(1);
	}
}

#if defined(NNG)
#include <nng/nng.h>
#if NNG_MAJOR_VERSION < 2
#include <nng/protocol/pipeline0/pull.h>
#include <nng/protocol/pipeline0/push.h>
#include <nng/protocol/pubsub0/pub.h>
#include <nng/protocol/pubsub0/sub.h>
#include <nng/protocol/reqrep0/rep.h>
#include <nng/protocol/reqrep0/req.h>
#define nng_init(params) 0 // NNG 1 starts by itself
#define nng_sub0_socket_subscribe(e, topic, size) nng_socket_set(e, NNG_OPT_SUB_SUBSCRIBE, topic, size)
#endif
typedef nng_socket end;

static end open_end(enum kind kind, const char *url) {
	int (*opens[])(nng_socket *) = {nng_pull0_open, nng_push0_open, nng_pub0_open, nng_sub0_open, nng_rep0_open, nng_req0_open, nng_req0_open_raw};
	end e;
	check(!nng_init(NULL) && !opens[kind](&e), "open");
	if (kind == PUSH || kind == PUB || kind == MANY) nng_socket_set_int(e, NNG_OPT_SENDBUF, 1024);
	if (kind == SUB || kind == MANY) nng_socket_set_int(e, NNG_OPT_RECVBUF, 1024);
	if (kind == SUB) nng_sub0_socket_subscribe(e, "", 0);
	nng_socket_set_ms(e, NNG_OPT_RECONNMINT, 10);
	check(!(LISTENS(kind) ? nng_listen(e, url, NULL, 0) : nng_dial(e, url, NULL, NNG_FLAG_NONBLOCK)), "connect");
	return e;
}
static void put(end e, char *b, size_t n) { check(!nng_send(e, b, n, 0), "send"); }
static void get(end e, char *b, size_t n) { check(!nng_recv(e, b, &n, 0), "receive"); }

#elif defined(NANOMSG)
#include <nanomsg/nn.h>
#include <nanomsg/pipeline.h>
#include <nanomsg/pubsub.h>
#include <nanomsg/reqrep.h>
#include <nanomsg/tcp.h>
typedef int end;

static end open_end(enum kind kind, const char *url) {
	int protocols[] = {NN_PULL, NN_PUSH, NN_PUB, NN_SUB, NN_REP, NN_REQ, NN_REQ};
	int e = nn_socket(kind == MANY ? AF_SP_RAW : AF_SP, protocols[kind]), size = KERNEL_BUFFER, on = 1;
	nn_setsockopt(e, NN_SOL_SOCKET, NN_SNDBUF, &size, sizeof size);
	nn_setsockopt(e, NN_SOL_SOCKET, NN_RCVBUF, &size, sizeof size);
	nn_setsockopt(e, NN_TCP, NN_TCP_NODELAY, &on, sizeof on);
	if (kind == SUB) nn_setsockopt(e, NN_SUB, NN_SUB_SUBSCRIBE, "", 0);
	check((LISTENS(kind) ? nn_bind : nn_connect)(e, url) >= 0, "connect");
	return e;
}
static void put(end e, char *b, size_t n) { check(nn_send(e, b, n, 0) >= 0, "send"); }
static void get(end e, char *b, size_t n) { check(nn_recv(e, b, n, 0) == (int)n, "receive"); }

#elif defined(ZMQ)
#include <zmq.h>
typedef void *end;

// The variant is the high-water mark, with 1 MiB kernel buffers, or "default".
static end open_end(enum kind kind, const char *url) {
	int types[] = {ZMQ_PULL, ZMQ_PUSH, ZMQ_PUB, ZMQ_SUB, ZMQ_REP, ZMQ_REQ, ZMQ_DEALER};
	static void *context;
	if (!context) context = zmq_ctx_new();
	end e = zmq_socket(context, types[kind]);
	int mark = atoi(variant), size = KERNEL_BUFFER;
	if (mark) {
		zmq_setsockopt(e, ZMQ_SNDHWM, &mark, sizeof mark);
		zmq_setsockopt(e, ZMQ_RCVHWM, &mark, sizeof mark);
		zmq_setsockopt(e, ZMQ_SNDBUF, &size, sizeof size);
		zmq_setsockopt(e, ZMQ_RCVBUF, &size, sizeof size);
	}
	if (kind == SUB) zmq_setsockopt(e, ZMQ_SUBSCRIBE, "", 0);
	check(!(LISTENS(kind) ? zmq_bind : zmq_connect)(e, url), "connect");
	return e;
}
static void put(end e, char *b, size_t n) { check(zmq_send(e, b, n, 0) >= 0, "send"); }
static void get(end e, char *b, size_t n) { check(zmq_recv(e, b, n, 0) == (int)n, "receive"); }

#else
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <sys/socket.h>
#include <sys/un.h>
// The variant is "block" or "spin", with "+pinned" and "+pair" as options.
typedef int end;

static int resolve(const char *url, struct sockaddr_storage *a, socklen_t *size) {
	memset(a, 0, sizeof *a);
	if (!strncmp(url, "ipc://", 6)) {
		struct sockaddr_un *un = (void *)a;
		un->sun_family = AF_UNIX;
		strncpy(un->sun_path, url + 6, sizeof un->sun_path - 1);
		*size = sizeof *un;
	} else {
		struct sockaddr_in *in = (void *)a;
		in->sin_family = AF_INET;
		in->sin_addr.s_addr = htonl(INADDR_LOOPBACK);
		in->sin_port = htons(atoi(strrchr(url, ':') + 1));
		*size = sizeof *in;
	}
	return socket(a->ss_family, SOCK_STREAM, 0);
}

// One connection serves both directions, which is a bare socket's best case.
// A pair has what a PUSH and a PULL socket cannot do without: a connection each
// way, a thread that watches the sending one, and reads that do not know the size.
static end connection = -1;
static int listener = -1;

static end open_pull(const char *url) {
	struct sockaddr_storage a;
	socklen_t size;
	if (connection >= 0) return connection;
	listener = resolve(url, &a, &size);
	int on = 1;
	setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
	check(!bind(listener, (void *)&a, size) && !listen(listener, 1), "listen");
	connection = accept(listener, NULL, NULL);
	setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
	return connection;
}
static end open_push(const char *url) {
	struct sockaddr_storage a;
	socklen_t size;
	int on = 1;
	while (connection < 0) {
		connection = resolve(url, &a, &size);
		if (connect(connection, (void *)&a, size)) {
			close(connection);
			connection = -1;
			usleep(10000);
		}
	}
	setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
	return connection;
}
static void *await_hang_up(void *e) {
	poll(&(struct pollfd){.fd = (end)(long)e, .events = POLLIN}, 1, -1);
	return NULL;
}

static int spins, paired;

static end open_end(enum kind kind, const char *url) {
	check(kind == PULL || kind == PUSH, "a bare socket has no such role");
	spins = HAS("spin"), paired = HAS("pair");
	if (paired) connection = -1;
	end e = (kind == PULL ? open_pull : open_push)(url);
	pthread_t watcher;
	if (paired && kind == PUSH) check(!pthread_create(&watcher, NULL, await_hang_up, (void *)(long)e), "thread");
	return e;
}
static void put(end e, char *b, size_t n) { check(send(e, b, n, 0) == (ssize_t)n, "send"); }
static void get(end e, char *b, size_t n) {
	int flags = spins ? MSG_DONTWAIT : paired ? 0 : MSG_WAITALL;
	while (n) {
		ssize_t got = recv(e, b, paired ? n + READ_AHEAD : n, flags);
		check(got > 0 || (got < 0 && errno == EAGAIN), "receive");
		if (got > 0) n -= got;
	}
}
#endif

// ask and collect are put and get on a MANY socket, where the caller does the framing.
#ifdef ZMQ
static void ask(end e, char *b, size_t n) {
	check(!zmq_send(e, "", 0, ZMQ_SNDMORE), "send");
	put(e, b, n);
}
static void collect(end e, char *b, size_t n) {
	get(e, b, 0);
	get(e, b, n);
}
#else
static void ask(end e, char *b, size_t n) {
	b[0] |= 0x80;
	put(e, b, REQUEST_ID + n);
}
static void collect(end e, char *b, size_t n) { get(e, b, n); }
#endif

static void turn_over(end e, char *b, size_t n) {
	collect(e, b, n);
	ask(e, b, n);
}

static double now(void) {
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec * 1e-9;
}

static double receive_for(void (*step)(end, char *, size_t), end in, char *b, size_t size, double seconds) {
	double start = now(), spent;
	long count = 0;
	do {
		for (int i = 0; i < 256; i++) step(in, b, size);
		count += 256;
	} while ((spent = now() - start) < seconds);
	return count / spent;
}

static int ascending(const void *a, const void *b) {
	double x = *(const double *)a, y = *(const double *)b;
	return (x > y) - (x < y);
}

static long ping_for(end out, end in, char *b, size_t size, double seconds, double *micros) {
	long count = 0;
	for (double start = now(), last = start; last - start < seconds && count < MAX_SAMPLES; count++) {
		put(out, b, size);
		get(in, b, size);
		double t = now();
		micros[count] = (t - last) * 1e6;
		last = t;
	}
	return count;
}

// pin takes the first or the last allowed CPU, as the pinned Go peers do.
static void pin(int last) {
#ifdef __linux__
	cpu_set_t set;
	int chosen = -1;
	check(!sched_getaffinity(0, sizeof set, &set), "affinity");
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &set) && (last || chosen < 0)) chosen = cpu;
	CPU_ZERO(&set);
	CPU_SET(chosen, &set);
	check(!sched_setaffinity(0, sizeof set, &set), "pin");
#endif
}

int main(int argc, char **argv) {
	if (argc != 7) {
		fputs("usage: peer VARIANT ROLE URL BACK_URL SIZE SECONDS\n", stderr);
		return 2;
	}
	variant = argv[1];
	const char *role = argv[2], *url = argv[3], *back = argv[4];
	size_t size = atol(argv[5]);
	double seconds = atof(argv[6]);
	char *b = malloc(REQUEST_ID + size + READ_AHEAD);
	memset(b, 'x', REQUEST_ID + size);

#define IS(name) (!strcmp(role, name))
	if (HAS("pinned")) pin(IS("echo"));
	if (IS("source") || IS("publisher")) {
		for (end out = open_end(IS("source") ? PUSH : PUB, url);;) put(out, b, size);
	} else if (IS("sink") || IS("subscriber") || IS("pipeline")) {
		end in = open_end(IS("sink") ? PULL : IS("subscriber") ? SUB : MANY, url);
		void (*step)(end, char *, size_t) = IS("pipeline") ? turn_over : get;
		for (int i = 0; IS("pipeline") && i < PIPELINE; i++) ask(in, b, size);
		step(in, b, size);
		receive_for(step, in, b, size, WARM_UP);
		printf("{\"rate\":%f}\n", receive_for(step, in, b, size, seconds));
		for (fflush(stdout); IS("subscriber");) get(in, b, size);
	} else if (IS("echo") || IS("server")) {
		end in = open_end(IS("echo") ? PULL : REP, url);
		for (end out = IS("echo") ? open_end(PUSH, back) : in;;) {
			get(in, b, size);
			put(out, b, size);
		}
	} else {
		end out = open_end(IS("client") ? REQ : PUSH, url), in = IS("client") ? out : open_end(PULL, back);
		double *micros = malloc(MAX_SAMPLES * sizeof *micros), sum = 0;
		ping_for(out, in, b, size, 1e-9, micros);
		ping_for(out, in, b, size, WARM_UP, micros);
		long n = ping_for(out, in, b, size, seconds, micros);
		qsort(micros, n, sizeof *micros, ascending);
		for (long i = 0; i < n; i++) sum += micros[i];
		printf("{\"mean\":%f,\"p50\":%f,\"p99\":%f,\"p999\":%f}\n", sum / n, micros[n / 2], micros[n * 99 / 100], micros[n * 999 / 1000]);
	}
	fflush(stdout);
	_exit(0);
}
