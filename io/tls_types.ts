/**
 * What a peer's certificate says. It is plain data, so it can be sent in a message.
 *
 * A peer's chain must pass the rules of `openssl verify -partial_chain`. Each certificate in
 * `caCerts` or `clientCaCerts` is trusted, root or not, but only within its own dates and limits:
 * one with `CA:FALSE` stands for itself and cannot sign another. For Deno's own authorities, and
 * for every authority of a `wss://` client, Deno alone checks the signers. It ignores their
 * `keyUsage`, and the dates and limits of the root.
 *
 * Unlike OpenSSL, Troupe also refuses a chain in these cases. `verify` can overrule them, unless
 * Deno cannot parse the peer's own certificate, or use its key or one of its extensions.
 *
 * - The peer's own certificate is marked `CA:TRUE`, or is trusted directly and not self-signed.
 * - The server's name is not in `subjectAltName`, or matches only a wildcard for part of a label,
 *   such as `w*.example.com`.
 * - Its keys are not all ECDSA P-256, P-384 or P-521, Ed25519, or plain RSA of 2,048 to 4,096 bits.
 * - A signature uses a hash other than SHA-256, SHA-384 or SHA-512, or P-521 with SHA-256, or
 *   RSA-PSS with a salt that is not as long as the hash.
 * - The peer sends a certificate with a critical extension other than `basicConstraints`,
 *   `keyUsage`, `extendedKeyUsage`, `subjectAltName`, `nameConstraints` and
 *   `crlDistributionPoints`.
 * - `nameConstraints` apply to the whole subject (`dirName`) or to an alternative name that is not
 *   a host name or IP address, or they exclude a name that a wildcard could stand for.
 * - It has more than 6 intermediate certificates. One with which an authority renews its own key
 *   counts towards an intermediate's `pathlen`.
 * - The peer's own certificate is not strict DER, or an issuer's name is not written exactly as in
 *   that issuer's own certificate.
 *
 * A certificate of X.509 version 1 is refused whatever `verify` says, because Deno would not check
 * that the peer has its key. `openssl x509 -req` makes those unless it is given an extension.
 *
 * A resumed session is checked again, against the current options. If it began without a client
 * certificate that is now required, the client must connect afresh. Revocation is not checked, and
 * `--unsafely-ignore-certificate-errors` has no effect; use `verify` for both.
 */
export interface PeerCertificate {
  /** Who the certificate is for, with one attribute on each line, such as `"O=Example\nCN=ada"`. */
  readonly subject: string;
  /** Who signed it, in the same form. */
  readonly issuer: string;
  /** The host names, IP addresses, mail addresses and URIs in its subjectAltName. */
  readonly altNames: readonly string[];
  /** When it expires. */
  readonly validTo: Date;
  /** The SHA-256 of `raw`, as `openssl x509 -fingerprint -sha256` prints it: `"7A:B9:…"`. */
  readonly fingerprint256: string;
  /** The certificate in DER. */
  readonly raw: Uint8Array;
}

/** What a TLS handshake settled. It is plain data, so it can be sent in a message. */
export interface TlsDetails {
  /** The version of the protocol. */
  readonly version: "TLSv1.2" | "TLSv1.3";
  /** The cipher suite's standard name, such as `"TLS_AES_256_GCM_SHA384"`. */
  readonly cipher: string;
  /** The name that the client asked for (SNI). A client that dials an IP address asks for none. */
  readonly serverName: string | undefined;
  /** The other side's certificate. A server has it only with `clientCaCerts` or `verify`. */
  readonly peer: PeerCertificate | undefined;
}

export type VerifyPeer = NonNullable<ClientTlsOptions["verify"]>;

/** A server's side of TLS. Each PEM is given as its text or as a `file:` URL. */
export interface ServerTlsOptions {
  /** The certificate, followed by any intermediate ones. */
  cert: string | URL;
  /** The certificate's private key, not encrypted. */
  key: string | URL;
  /** The application protocols to accept, best first. */
  alpnProtocols?: readonly string[];
  /** Requires of each client a certificate from one of these authorities. */
  clientCaCerts?: readonly (string | URL)[];
  /**
   * Other certificates, by the name that a client asks for, such as `"*.example.com"`. An exact
   * name beats a wildcard, which covers one label. Other clients get `cert`.
   */
  sni?: Readonly<Record<string, { cert: string | URL; key: string | URL }>>;
  /** The oldest version to accept. Defaults to `"TLSv1.2"`. */
  minVersion?: "TLSv1.2" | "TLSv1.3";
  /**
   * Decides whether to accept the client's certificate, and so requires one. `problem` is the error
   * that would otherwise refuse it. Only `true` accepts, within `handshakeTimeout`. A client
   * refused over TLS 1.3 gets no alert, and sees the connection cut.
   */
  verify?(peer: PeerCertificate, problem: Error | undefined): boolean | Promise<boolean>;
}

/** A client's side of TLS. Each PEM is given as its text or as a `file:` URL. */
export interface ClientTlsOptions {
  /** Authorities to trust beside Deno's own. */
  caCerts?: readonly (string | URL)[];
  /** The name to ask for (SNI) and to verify. Defaults to the URI's host. */
  serverName?: string;
  /** The application protocols to offer. */
  alpnProtocols?: readonly string[];
  /** Trusts `caCerts` alone, and none of Deno's own authorities. */
  onlyCaCerts?: boolean;
  /** A certificate for a server that asks for one, followed by any intermediate ones. */
  cert?: string | URL;
  /** That certificate's private key, not encrypted. */
  key?: string | URL;
  /** The oldest version to accept. Defaults to `"TLSv1.2"`. */
  minVersion?: "TLSv1.2" | "TLSv1.3";
  /**
   * Decides whether to accept the server's certificate. `problem` is the error that would otherwise
   * refuse it. Only `true` accepts, within `handshakeTimeout`. It runs outside an actor's mailbox,
   * so a handler may await the `connect` that calls it. A server refused over TLS 1.2 gets no
   * alert.
   */
  verify?(peer: PeerCertificate, problem: Error | undefined): boolean | Promise<boolean>;
}
