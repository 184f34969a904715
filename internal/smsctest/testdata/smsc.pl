# The twin of smsc.js, made of Net::SMPP for PDUs and Encode for text.
use strict;
use warnings;
use Encode;
use JSON::PP;
use Net::SMPP;

$| = 1;
my $json    = JSON::PP->new->utf8;
my %charset = (0 => 'gsm0338', 3 => 'latin1', 8 => 'UTF-16BE');

sub request {
    my ($session, $request) = @_;
    my $command = $request->{command};
    return $session->enquire_link if $command eq 'enquire_link';
    my $header = pack 'H*', $request->{header};
    $session->$command(
        source_addr      => $request->{from},
        source_addr_ton  => $request->{fromTon},
        destination_addr => $request->{to},
        data_coding      => $request->{dataCoding},
        esm_class        => $header ? 0x40 : 0,
        ($command eq 'data_sm' ? 'message_payload' : 'short_message') =>
          ($header ? pack('C/a', $header) : '') . encode($charset{ $request->{dataCoding} }, $request->{text}),
    );
}

my $server = Net::SMPP->new_listen('127.0.0.1', port => 0, async => 1, timeout => 600) or die "listen: $!";
print $json->encode({ port => $server->sockport }), "\n";
my $session = $server->accept or die "accept: $!";

while (my $pdu = $session->read_pdu) {
    my $command = $pdu->explain_cmd;
    my ($header, $data) = ('', $pdu->{short_message} // '');
    ($header, $data) = unpack 'C/a a*', $data if ($pdu->{esm_class} // 0) & 0x40;
    print $json->encode({
        command  => $command,
        status   => $pdu->{status},
        systemId => $pdu->{system_id},
        password => $pdu->{password},
        version  => $pdu->{interface_version},
        from     => $pdu->{source_addr},
        fromTon  => $pdu->{source_addr_ton},
        to       => $pdu->{destination_addr},
        toTon    => $pdu->{dest_addr_ton},
        header   => unpack('H*', $header),
        text     => decode($charset{ $pdu->{data_coding} // 0 }, $data),
    }), "\n";
    next if $command =~ /_resp$|^generic_nack$/;

    my $answer = "${command}_resp";
    $session->$answer(seq => $pdu->{seq}, $command eq 'submit_sm' ? (message_id => 'id') : ());
    if ($command eq 'bind_transceiver') {
        request($session, $_) for @{ $json->decode($ARGV[0]) };
    }
}
