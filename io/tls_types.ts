/** What a peer's certificate says. It is plain data, so it can be sent in a message. */
export interface PeerCertificate {
  /** Whom it is for, one attribute to a line, such as `"O=Example\nCN=ada"`. */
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
  /** Other certificates, by the name that a client asks for, such as `"*.example.com"`. */
  sni?: Readonly<Record<string, { cert: string | URL; key: string | URL }>>;
  /** The oldest version to accept. Defaults to `"TLSv1.2"`. */
  minVersion?: "TLSv1.2" | "TLSv1.3";
  /**
   * Requires a certificate of each client, and has the last word on it: only `true` accepts.
   * `problem` is why it would otherwise be refused, if it would.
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
   * Has the last word on the server's certificate: only `true` accepts. `problem` is why it would
   * otherwise be refused, if it would.
   */
  verify?(peer: PeerCertificate, problem: Error | undefined): boolean | Promise<boolean>;
}
