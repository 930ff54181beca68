// ChaCha20-Poly1305 in place, by the OpenSSL inside Node. That uses the processor's vector units, which sodium-native's
// build does not, and node:crypto reaches it only at a cost of several objects and buffers for each packet.
// src/platform/native/addons.ts describes each function as JavaScript sees it.

#define NAPI_VERSION 8

#include <node_api.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <stdbool.h>

// Raised with each change to the functions, so that a stale binary is never called
#define INTERFACE_VERSION 1

#define KEY_LENGTH 32
#define NONCE_LENGTH 12
#define TAG_LENGTH 16
#define MAX_LENGTH (1 << 30)

typedef struct {
  unsigned char *data;
  size_t length;
} bytes;

static bool to_bytes(napi_env env, napi_value value, bytes *result) {
  return napi_get_buffer_info(env, value, (void **)&result->data, &result->length) == napi_ok;
}

static bool transform(EVP_CIPHER_CTX *context, bytes key, bytes nonce, bytes box, bool sealing) {
  if (key.length != KEY_LENGTH || nonce.length != NONCE_LENGTH || box.length < TAG_LENGTH || box.length > MAX_LENGTH) return false;

  int length = box.length - TAG_LENGTH, written;
  unsigned char *tag = box.data + length;

  return EVP_CipherInit_ex(context, NULL, NULL, key.data, nonce.data, sealing) == 1 &&
         (sealing || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TAG_LENGTH, tag) == 1) &&
         EVP_CipherUpdate(context, box.data, &written, box.data, length) == 1 &&
         EVP_CipherFinal_ex(context, tag, &written) == 1 &&
         (!sealing || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG_LENGTH, tag) == 1);
}

// (key, nonce, box), where the box ends in the tag. Returns whether it worked.
static napi_value call(napi_env env, napi_callback_info info, bool sealing) {
  napi_value values[3], result = NULL;
  void *context;
  bytes key, nonce, box;

  bool done = napi_get_cb_info(env, info, &(size_t){3}, values, NULL, &context) == napi_ok &&
              to_bytes(env, values[0], &key) && to_bytes(env, values[1], &nonce) && to_bytes(env, values[2], &box) &&
              transform(context, key, nonce, box, sealing);

  // Node would take what is left in the queue for an error of its own
  if (!done) ERR_clear_error();

  napi_get_boolean(env, done, &result);
  return result;
}

static napi_value seal_box(napi_env env, napi_callback_info info) {
  return call(env, info, true);
}

static napi_value open_box(napi_env env, napi_callback_info info) {
  return call(env, info, false);
}

static void free_context(napi_env env, void *context, void *hint) {
  EVP_CIPHER_CTX_free(context);
}

NAPI_MODULE_INIT() {
  EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
  napi_value version;

  if (context == NULL || EVP_CipherInit_ex(context, EVP_chacha20_poly1305(), NULL, NULL, NULL, 1) != 1) {
    EVP_CIPHER_CTX_free(context);
    napi_throw_error(env, NULL, "OpenSSL does not offer ChaCha20-Poly1305");
    return NULL;
  }

  napi_set_instance_data(env, context, free_context, NULL);
  napi_create_int32(env, INTERFACE_VERSION, &version);

  napi_property_descriptor properties[] = {
      {.utf8name = "version", .value = version},
      {.utf8name = "seal", .method = seal_box, .data = context},
      {.utf8name = "open", .method = open_box, .data = context},
  };

  napi_define_properties(env, exports, sizeof properties / sizeof *properties, properties);
  return exports;
}
